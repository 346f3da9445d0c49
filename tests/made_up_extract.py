"""A made-up IPUMS CPS extract with a known answer, and every trap that a real one holds.

Kansas is a mixture of two donors. From the survey of `EFFECT_FROM`, its log incomes are `EFFECT` higher.
"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl

TRUE_WEIGHTS = {"Iowa": 0.6, "Nebraska": 0.4}
EFFECT = 0.25
EFFECT_FROM = 2013
STATES = {8: "Colorado", 19: "Iowa", 20: "Kansas", 29: "Missouri", 31: "Nebraska", 40: "Oklahoma"}
NOT_IN_UNIVERSE = 99_999_999

_LOG_MEDIANS = {8: 11.9, 19: 10.1, 29: 10.7, 31: 11.3, 40: 9.4}
# The width and the implied decimals of each variable.
_LAYOUT = {
    "YEAR": (4, 0),
    "SERIAL": (5, 0),
    "ASECFLAG": (1, 0),
    "HFLAG": (1, 0),
    "ASECWTH": (11, 4),
    "CPI99": (4, 3),
    "STATEFIP": (2, 0),
    "HHINCOME": (8, 0),
    "PERNUM": (2, 0),
}


def extract_frame(households=200, years=range(2005, 2017)):
    """Each state and year has `households` that count, besides the rows that a preparation must drop."""
    rng = np.random.default_rng(20)
    parts = []
    for year in years:
        cpi = round(0.88 * 0.978 ** (year - 2005), 3)
        for state in STATES:
            sources = np.resize([19, 31, 19, 31, 19] if state == 20 else [state], households)
            logs = np.array([_LOG_MEDIANS[source] for source in sources]) + rng.normal(0, 0.25, households)
            logs += EFFECT * (state == 20 and year >= EFFECT_FROM)
            incomes = [*(np.exp(logs) / cpi).round().astype(int).tolist(), NOT_IN_UNIVERSE, 0, -4500, 777]
            weights = [*(rng.integers(5_000_000, 30_000_000, households + 3) / 10_000).tolist(), 0.0]
            fixed = {"YEAR": year, "ASECFLAG": 1, "CPI99": cpi, "STATEFIP": state, "PERNUM": 1}
            parts.append(pl.DataFrame({**fixed, "HHINCOME": incomes, "ASECWTH": weights}))
    year, income = pl.col("YEAR"), pl.col("HHINCOME")
    heads = pl.concat(parts).with_columns(HFLAG=pl.when(year == 2014).then(0))
    doubled = pl.when(income != NOT_IN_UNIVERSE).then(income * 2).otherwise(income)
    heads = pl.concat([heads, heads.filter(year == 2014).with_columns(HFLAG=1, HHINCOME=doubled)])
    heads = heads.with_row_index("SERIAL", offset=1)
    rows = [
        heads,
        heads.filter(income > 60_000).with_columns(PERNUM=2),  # richer households are larger
        heads.gather_every(9).with_columns(
            ASECFLAG=2, HFLAG=None, HHINCOME=None, ASECWTH=None
        ),  # March basic
    ]
    return (
        pl.concat(rows, how="vertical_relaxed").sort("YEAR", "ASECFLAG", "SERIAL", "PERNUM").select(*_LAYOUT)
    )


def write_csv(folder: Path, frame=None) -> Path:
    """As IPUMS gives a CSV extract, but without its codebook."""
    frame = extract_frame() if frame is None else frame
    path = folder / "cps_00001.csv.gz"
    path.write_bytes(gzip.compress(frame.write_csv(quote_style="non_numeric").encode(), 1))
    return path


def write_fixed_width(folder: Path, frame=None) -> Path:
    """The data file, with its DDI codebook beside it."""
    frame = extract_frame() if frame is None else frame
    fields, variables, start = [], [], 1
    for name in frame.columns:
        width, decimals = _LAYOUT[name]
        digits = (pl.col(name).cast(pl.Float64) * 10**decimals).round().cast(pl.Int64).cast(pl.String)
        fields.append(digits.str.zfill(width).fill_null(" " * width))
        variables.append(
            f'<var ID="{name}" name="{name}" dcml="{decimals}">'
            f'<location StartPos="{start}" EndPos="{start + width - 1}" width="{width}"/>'
            f'{_codes(name)}<varFormat type="numeric"/></var>'
        )
        start += width
    (folder / "cps_00002.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<codeBook xmlns="ddi:codebook:2_5">'
        '<fileDscr><fileTxt><fileStrc type="rectangular"/></fileTxt></fileDscr>'
        f"<dataDscr>{''.join(variables)}</dataDscr></codeBook>"
    )
    path = folder / "cps_00002.dat.gz"
    lines = frame.select(pl.concat_str(fields)).to_series()
    path.write_bytes(gzip.compress("".join(f"{line}\n" for line in lines).encode(), 1))
    return path


def _codes(name):
    if name == "HHINCOME":
        return f"<codInstr>Codes{NOT_IN_UNIVERSE} = N.I.U. (Not in Universe).</codInstr>"
    labels = STATES if name == "STATEFIP" else {}
    return "".join(
        f"<catgry><catValu>{code:02}</catValu><labl>{label}</labl></catgry>" for code, label in labels.items()
    )
