"""Reading other teams' forecasts."""

import sys

import pandas as pd
import pytest

from simcore import InputError
from simcore.analysis._hubs.reading import read_quantiles

HEADER = "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"
LONG = f"""{HEADER}
2025-01-11,hosp,0,01,2025-01-11,quantile,0.25,10
2025-01-11,hosp,0,01,2025-01-11,quantile,0.750,20.5
2025-01-11,hosp,0,01,2025-01-11,sample,0.25,99
2025-01-11,hosp,-1,02,2025-01-04,quantile,0.75,4
2025-01-11,change,0,01,2025-01-11,pmf,stable,1
"""
PEAK = "2025-01-11,peak,NA,01,NA,quantile,0.5,300\n"
DAY = pd.Timestamp("2025-01-11")


def test_quantiles_are_told_from_other_rows_and_codes_stay_text(save):
    table = read_quantiles(save(LONG, "2025-01-11-team-model.csv"))
    assert list(table.columns) == [0.25, 0.75] and table.attrs["target"] == "hosp"
    assert table.loc["team-model", DAY, 0, "01", DAY].tolist() == [10, 20.5]
    assert table.xs("02", level="location").iloc[0].fillna(-1).tolist() == [-1, 4]


def test_one_of_several_targets_must_be_named(save):
    path = save(LONG + PEAK)
    with pytest.raises(InputError, match="several targets: 'hosp', 'peak'"):
        read_quantiles(path)
    with pytest.raises(InputError, match="Did you mean 'hosp'"):
        read_quantiles(path, "Hosp")
    peak = read_quantiles(path, "peak")
    assert peak.index.names == ["model", "reference_date", "location"]
    assert peak[0.5].tolist() == [300]


def test_a_frame_and_a_spreadsheets_copy_read_as_the_file_does(save):
    path = save(LONG, "hub.csv")
    clean = read_quantiles(path)
    frame = pd.read_csv(path, dtype={"location": str}, parse_dates=["reference_date"])
    pd.testing.assert_frame_equal(read_quantiles(frame), clean)
    pd.testing.assert_frame_equal(
        read_quantiles(clean.rename(columns="q{}".format)), clean, check_flags=False
    )
    saved = LONG.replace(",", ";").replace(".", ",").replace("2025-01-11", "11 Jan 2025")
    pd.testing.assert_frame_equal(read_quantiles(save(saved.encode("utf-16"), "hub.csv")), clean)


def test_a_hubs_folder_gives_each_team(tmp_path):
    for model in ("a-one", "b-two"):
        (folder := tmp_path / "model-output" / model).mkdir(parents=True)
        (folder / f"2025-01-11-{model}.csv").write_text(LONG.replace("reference_", "origin_"))
    (tmp_path / "locations.csv").write_text("location\n01\n")
    table = read_quantiles(tmp_path)
    assert table.groupby("model").size().to_dict() == {"a-one": 2, "b-two": 2}
    assert "reference_date" in table.index.names
    with pytest.raises(InputError, match="given twice: model a-one, reference_date 2025-01-11"):
        read_quantiles([tmp_path, tmp_path / "model-output" / "a-one"])


def test_namibia_is_not_a_blank(save):
    text = "model,reference_date,location,q0.5 / m,2025-01-11,NA,1 / m,2025-01-11,ZA,2"
    assert list(read_quantiles(save(text)).index.unique("location")) == ["NA", "ZA"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,cases / 2025-01-11,3", "need the columns output_type"),
        (LONG.replace("0.750", "75"), "line 3: '75' is no level"),
        (LONG.replace("0.750", "0.25"), "given twice"),
        (LONG.replace("20.5", "many"), "line 3, column 'value'"),
        (LONG.replace("reference_date", "made"), "no column gives the round's date"),
        (LONG.replace("quantile", "sample"), "hold no quantiles"),
    ],
)
def test_bad_files_are_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_quantiles(save(text))


def test_parquet_needs_its_library(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="needs pyarrow"):
        read_quantiles(save(b"PAR1", "a.parquet"))
