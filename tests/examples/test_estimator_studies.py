import pandas as pd
import pytest


def test_survival_convolution_reproduces_the_preprint(run_study, data):
    checks = run_study("survival_convolution", page="survival-convolution", data=data)
    assert len(checks) == 44
    assert checks.misses == {"US: lead", "South Korea: days until R < 1, as in the results section"}
    assert "US: a0" in checks.marked("after calibration")
    errors = pd.read_csv(checks.out / "errors.csv", index_col=["country", "period"])
    assert errors.at[("South Korea", "held_out"), "days"] == 40
    assert len(list(checks.out.glob("*.png"))) == 4


def test_spain_lockdown_reproduces_the_paper(run_study, data):
    checks = run_study("spain_lockdown", page="spain-lockdown", data=data)
    assert len(checks) == 33 and checks.misses == checks.marked("known to miss")
    assert all("interval" in quantity for quantity in checks.misses)
    assert len(checks.marked("by construction")) == 5
    regions = pd.read_csv(checks.out / "regions.csv").query("data == 'admissions'")
    assert len(regions) == 19 and (regions["infected_upper"] < regions["population"]).all()


@pytest.mark.parametrize(
    ("name", "source"), [("survival_convolution", "Worldometer"), ("spain_lockdown", "Carlos III")]
)
def test_without_data_a_script_says_where_to_get_it(run_script, name, source):
    process = run_script(name)
    assert process.returncode == 2
    assert source in process.stderr and "Traceback" not in process.stderr
