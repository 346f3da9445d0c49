import polars as pl
import pyreadstat
import pytest

from wdsc.solvers import InputError


def test_one_file_for_each_year(clean, like_clean, load, tmp_path):
    for (year,), rows in clean.group_by("year"):
        rows[:, :: 1 if year % 2 else -1].write_csv(tmp_path / f"{year}.csv")
    (tmp_path / "README.txt").write_text("About these files")
    (tmp_path / "backup").mkdir()
    clean.write_csv(tmp_path / "backup" / "all.csv")
    assert "Did not read 'README.txt', 'backup'" in like_clean(tmp_path)
    assert "Read 3 files as one table" in like_clean(tmp_path / "20*.csv")
    like_clean([tmp_path / "2010.csv", str(tmp_path / "200?.csv")])
    with pytest.raises(InputError, match="given twice"):
        load([tmp_path, tmp_path / "2010.csv"])
    with pytest.raises(InputError, match="no file matches"):
        load(tmp_path / "19*.csv")
    with (tmp_path / "2009.csv").open("a") as file:
        file.write("NA,2009,much,1\n")
    with pytest.raises(InputError, match=r"'much' in line 11 of '2009\.csv'"):
        load(tmp_path)


def test_a_partitioned_folder(clean, like_clean, tmp_path):
    clean.to_pandas().to_parquet(tmp_path / "parts", partition_cols=["year", "unit"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    assert "Read 9 files" in like_clean(tmp_path / "parts")


def test_files_of_different_formats(clean, like_clean, load, tmp_path):
    clean[:10].write_csv(tmp_path / "a.csv")
    clean[10:].cast({"weight": pl.Float32}).write_parquet(tmp_path / "b.parquet")
    clean[:0].write_csv(tmp_path / "c.csv")
    like_clean(tmp_path / "*")
    with pytest.raises(InputError, match="files of the kinds 'csv', 'parquet'"):
        load(tmp_path)


def test_a_code_with_two_meanings_is_refused(load, tmp_path):
    for year, name in ((2008, "Iowa"), (2009, "Ohio")):
        frame = pl.DataFrame({"unit": 1, "year": year, "income": [1.0]})
        pyreadstat.write_dta(frame, tmp_path / f"{year}.dta", variable_value_labels={"unit": {1: name}})
    with pytest.raises(InputError, match=r"means 'Iowa' in '2008\.dta' but 'Ohio' in '2009\.dta'"):
        load(tmp_path)


@pytest.mark.parametrize("how", ["missing_ranges", "variable_value_labels"])
def test_a_files_missing_codes_are_its_own(load, tmp_path, how):
    for year, code in ((2008, 99.0), (2009, 999.0)):
        frame = pl.DataFrame({"unit": 1, "year": year, "income": [5.0, 99.0, 999.0]})
        declared = [code] if how == "missing_ranges" else {code: "Refused"}
        pyreadstat.write_sav(frame, tmp_path / f"{year}.sav", **{how: {"income": declared}})
    assert pl.Series(load(tmp_path).values.ravel()).fill_nan(None).to_list() == [5, None, 999, 5, 99, None]
