import numpy as np
import pytest

AMOUNTS = [-8, 5, 996, 997, 1980]


@pytest.mark.parametrize(
    ("prose", "missing"),
    [
        ("Codes996 = N.I.U.\n997=Missing. (1962-1980 only)", [996, 997]),
        ("Codes996: Missing\n997: Top code", [996]),
        ("Codes-8 Missing\n996 - Not in universe", [-8, 996]),
        ("996 (Unknown) -8 Refused; 997 or more", [-8, 996]),
        ("1980: Not available\n1970-1980: N/A\nThe top code is 997\nMissing values are blank.", []),
        ("1980 = Missing", [1980]),
    ],
)
def test_codes_that_a_codebook_gives_in_prose(load, tmp_path, prose, missing):
    places = {"unit": (1, 1), "year": (2, 2), "income": (3, 6)}
    variables = "".join(
        f'<var ID="{name}"><location StartPos="{start}" EndPos="{end}"/><codInstr>{prose}</codInstr></var>'
        for name, (start, end) in places.items()
    )
    (tmp_path / "cps.xml").write_text(f"<codeBook><dataDscr>{variables}</dataDscr></codeBook>")
    (tmp_path / "cps.dat").write_text("".join(f"11{amount:04}\n" for amount in AMOUNTS))
    assert np.array(AMOUNTS)[np.isnan(load(tmp_path / "cps.dat").values[:, 0])].tolist() == missing
