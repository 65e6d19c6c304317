"""Public files, each read in one call, against the figures that their sources state."""

import pandas as pd
import pytest

from simcore import SimcoreWarning
from simcore.analysis import read_series

pytestmark = pytest.mark.filterwarnings("error::simcore.SimcoreWarning")


def test_outbreaks_need_no_options(data):
    school = read_series(data / "outbreaks/boarding_school_1978.csv")
    assert (list(school), list(school.index)) == (["B", "C"], list(range(1, 15)))
    assert school["B"].sum() == 1540
    consett = read_series(data / "outbreaks/consett_1948.csv")
    assert (consett.shape, consett["cases"].sum()) == ((53, 1), 521)
    london = read_series(data / "outbreaks/london_cases.csv")
    assert (london.shape, london["cases"].sum()) == ((730, 1), 372_899)
    assert london.index[0] == pytest.approx(1950 + 5 / 365.25, abs=1e-9)
    dated = read_series(data / "outbreaks/london_cases.csv", time="date")
    assert (list(dated), dated.loc["1955-08-26", "cases"]) == (["cases"], 76)


def test_rki_by_county(data):
    cases = read_series(data / "germany/RKI_COVID19_2020-04-07_by_county.csv", absent="zero")
    assert cases.index.equals(pd.date_range("2020-01-28", "2020-04-06"))
    assert (cases.shape[1], cases.to_numpy().sum()) == (412, 99_225)
    assert cases.loc["2020-04-04":, "05315"].tolist() == [11, 0, 0]
    assert (cases[:"2020-03-25"].sum() >= 30).sum() == 320


def test_uncut_rki_rows_give_the_county_series(data):
    path = data / "germany/RKI_COVID19_2020-04-07_koeln_muenster.csv"
    options = {"columns": "AnzahlFall", "by": "IdLandkreis", "repeated": "sum", "absent": "zero"}
    cities = read_series(path, exclude={"NeuerFall": -1}, **options)
    counties = read_series(data / "germany/RKI_COVID19_2020-04-07_by_county.csv", absent="zero")
    assert cities.equals(counties.loc[cities.index, ["05315", "05515"]])
    assert cities.sum().equals(counties[["05315", "05515"]].sum())
    with pytest.warns(SimcoreWarning, match="retractions"):
        read_series(path, **options)


def test_revised_rki_totals(data):
    cases = read_series(data / "germany/cases-rki-by-ags.csv", cumulative=True, backlog="first")
    counties = cases.drop(columns=["11000", "sum_cases"])
    assert (len(cases), counties.shape[1], counties.to_numpy().sum()) == (60, 412, 162_438)
    assert cases.loc[:"2020-04-04", "sum_cases"].sum() == 97_488
    assert cases.loc["2020-04-04":"2020-04-06", "5315"].tolist() == [20, 25, 40]


def test_jhu_by_country(data):
    path = data / "countries/time_series_covid19_confirmed_global.csv"
    provinces = read_series(path)
    assert (provinces.shape[1], (provinces.diff() < 0).to_numpy().sum()) == (272, 60)
    options = {"cumulative": True, "falling": "keep", "backlog": "first"}
    cases = read_series(path, by="Country/Region", repeated="sum", **options)
    assert cases.loc["2020-06-19", "Italy"] == -148
    days = pd.to_datetime(["2020-01-28", "2020-01-29", "2020-02-13", "2020-06-03"])
    assert cases.loc[days, "China"].tolist() == [2632, 578, 15_136, -1]
    assert cases["Korea, South"].sum() == provinces["Korea, South"].iloc[-1]


@pytest.mark.parametrize("country", ["China", "South Korea", "Italy", "US"])
def test_worldometer_gives_the_series_of_wang(data, country):
    name = {"US": "usa"}.get(country, country.lower().replace(" ", "_"))
    options = {"year": 2020, "columns": "Total Cases", "cumulative": True, "backlog": "first"}
    april, june = (
        read_series(data / f"countries/worldometer_{name}_to_{end}.csv", **options)["Total Cases"]
        for end in ("apr13", "jun30")
    )
    wang = read_series(data / "countries/wang2020_daily_cases.csv", columns="new_cases")[country]
    shared = april.index[1:].intersection(wang.dropna().index)
    assert len(shared) > 50
    assert april[shared].tolist() == wang[shared].tolist()
    assert (april.index[0], june.index[-1]) == (june.index[0], pd.Timestamp("2020-06-30"))
    revised = {"Italy": (147_577, 147_562), "US": (502_876, 512_090)}
    if country in revised:
        assert (april[:"2020-04-10"].sum(), june[:"2020-04-10"].sum()) == revised[country]


def test_padded_columns(data):
    example = read_series(data / "countries/wang2020_us_example.csv")
    assert example.count().tolist() == [51, 100, 100, 100, 80]


def test_spain_in_april(data):
    path = data / "spain/serie_historica_acumulados_2020-04-16.csv"
    totals = read_series(path)
    assert (totals.shape, len(totals.attrs["skipped"])) == ((56, 5 * 19), 4)
    assert totals.filter(like="CASOS").iloc[-1].sum() == 182_816
    assert totals.filter(like="Fallecidos").iloc[-1].sum() == 19_130
    assert totals.loc["2020-03-09", ["CASOS[CE]", "CASOS[ML]"]].isna().all()
    options = {"cumulative": True, "falling": "keep", "backlog": "all"}
    assert read_series(path, columns="CASOS", **options).sum().sum() == 182_816
    assert read_series(path, columns="Hospitalizados", **options).loc["2020-04-04", "EX"] == -36


def test_spain_in_may(data):
    totals = read_series(data / "spain/serie_historica_acumulados_2020-05-08.csv")
    assert (totals.shape, len(totals.attrs["skipped"])) == ((1482 // 19, 7 * 19), 8)
    assert totals.loc["2020-04-15", ["Hospitalizados[CT]", "PCR+[MD]"]].tolist() == [20_553, 55_905]
    assert totals.loc["2020-04-25":"2020-04-26", "Hospitalizados[MD]"].tolist() == [5892, 39_472]
