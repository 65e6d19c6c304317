import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simcore import InputError, Schedule, SimcoreWarning, simulate
from simcore.analysis import kalman_filter, profile_over_time

GRID = np.arange(2, 11) / 10
pytestmark = pytest.mark.filterwarnings("ignore:the best")


def profile(data, **options):
    options = {"parameter": "beta", "values": GRID, "seed": 1, **options}
    return profile_over_time("county-seir", data, **options)


@pytest.fixture(scope="module")
def towns():
    cases = simulate("county-seir", until=20, runs=12, seed=1)["cases"]
    return cases.to_pandas().T.rename(columns=lambda run: f"{run:03}")


def test_it_recovers_the_rate_of_simulated_outbreaks(towns):
    found = profile(towns, regions=towns.columns, first_report="I0", jobs=1)
    assert found["overall"].mean() == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("algorithm", ["enkf", "particle"])
def test_it_follows_a_change_in_a_schedule(arrivals, table, algorithm):
    model, data = arrivals("poisson(case)", k=Schedule([0], [1])), table([1, 2, 3], [40, None, 20])
    options = {"parameter": "k", "values": [10, 20, 30, 40], "method": "ode", "particles": 2}
    found = profile_over_time(model, data, algorithm=algorithm, **options)
    np.testing.assert_array_equal(found["estimate"], [40, np.nan, 20])
    assert found["overall"] == 30
    if algorithm == "particle":
        expected = stats.poisson.logpmf(40, options["values"])
        np.testing.assert_allclose(found["log_likelihood"][:, 0], expected)


def test_each_value_is_a_plain_kalman_filter(towns):
    data = towns["000"].rename("cases")
    alone = kalman_filter("county-seir", data, particles=100, seed=1, parameters={"beta": 0.5})
    np.testing.assert_allclose(
        profile(data)["log_likelihood"].sel(value=0.5), alone.table.iloc[:, 0]
    )


def test_a_region_depends_on_neither_the_others_nor_the_workers(towns):
    together = profile(towns, regions=["000", "001", "002"], begin_at=50, first_report="I0", jobs=2)
    alone = profile(towns, regions=["001"], begin_at=50, first_report="I0", jobs=1)
    assert together.sel(region=["001"], time=alone["time"]).equals(alone)
    assert alone["time"][0] == towns.index[towns["001"] >= 50][1]


@pytest.mark.parametrize(
    "text", ["code,N\n001,9000\n", "N;Code;Note\n9000;1.0;\n", "code,name,n\n1,One,9000\n"]
)
def test_files_of_regions_however_saved(towns, tmp_path, text):
    (tmp_path / "regions.csv").write_text(text)
    expected = profile(towns, regions=pd.DataFrame({"N": [9000]}, ["001"]))["log_likelihood"]
    found = profile(towns, regions=tmp_path / "regions.csv")["log_likelihood"]
    np.testing.assert_array_equal(found, expected)


def test_regions_that_never_begin_are_named(towns):
    data = towns[["000"]].assign(quiet=3)
    with pytest.warns(SimcoreWarning, match="left out.*quiet"):
        assert profile(data, regions=["000", "quiet"], begin_at=50).sizes["region"] == 1


def test_an_estimate_on_the_edge_is_reported(towns):
    with pytest.warns(SimcoreWarning, match="end of the grid"):
        profile(towns["000"].rename("cases"), values=[0.1, 0.2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "betta"}, "Did you mean 'beta'"),
        ({"values": [0.5]}, "2 to 10,000 numbers"),
        ({"values": "abc"}, "2 to 10,000 numbers"),
        ({"regions": ["nowhere"]}, "no such region"),
        ({"regions": ["001", "1"]}, "listed twice"),
        ({"regions": pd.DataFrame({"pop": [9]}, ["001"])}, "unknown parameter 'pop'"),
        ({"regions": pd.DataFrame({"N": [None]}, ["001"])}, "no number for N"),
        ({"regions": pd.DataFrame({"N": [9]}, ["001"])}, "region '001': .*negative"),
        ({"parameters": {"beta": 1}}, "cannot also be set"),
        ({"begin_at": 1e9}, "no report of at least"),
        ({"begin_at": 30, "t0": 1}, "leave out t0"),
        ({"algorithm": "particle", "update": "half-gain"}, "'enkf' alone"),
    ],
)
def test_bad_arguments(towns, options, message):
    with pytest.raises(InputError, match=message):
        profile(towns, **{"regions": ["001"], **options})


def test_the_profile_command(command, tmp_path, towns):
    towns.round().to_csv(tmp_path / "cases.csv")
    (tmp_path / "towns.csv").write_text("code,name,n\n1,One,50000\n2,Two,90000\n")
    arguments = "--parameter beta --values 0.2:1:0.1 --regions towns.csv --first-report I0 --seed 1"
    done = command("profile", "county-seir", "cases.csv", *arguments.split())
    assert done.returncode == 0, done.stderr
    found = pd.read_csv(io.StringIO(done.stdout))
    assert list(found) == ["region", "time", "date", "estimate", "overall"]
    regions = pd.DataFrame({"N": [50_000, 90_000]}, [1, 2])
    expected = profile(towns.round(), regions=regions, first_report="I0")["estimate"]
    np.testing.assert_array_equal(found["estimate"], expected.values.ravel())


def test_the_filter_command(command, tmp_path):
    (tmp_path / "beds.csv").write_text("day,B\n1,1\n2,6\n3,\n4,70\n")
    arguments = "filter boarding-school beds.csv --seed 1 --out rows.csv --states states.csv"
    done = command(*arguments.split())
    assert done.returncode == 0, done.stderr
    rows, states = (pd.read_csv(tmp_path / name) for name in ("rows.csv", "states.csv"))
    assert f"{rows['log_likelihood'].sum():.2f}" in done.stdout
    assert 50 < states.query("variable == 'Q' and time == 4")["mean"].item() < 90
    refused = command("filter", "boarding-school", "beds.csv", "--out", "beds.csv")
    assert refused.returncode == 2 and (tmp_path / "beds.csv").read_text().startswith("day,B")
