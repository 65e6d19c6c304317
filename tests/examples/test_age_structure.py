import pandas as pd
import pytest


def test_age_structure(run_study, data):
    checks = run_study("age_structure", page="age-structure", data=data)
    assert {"EUR: R0_mode", "Italy: infected", "Pakistan: peak_day"} <= set(checks)
    assert checks.misses == {"AFR: index_susceptibility", "EUR: index_susceptibility"}
    assert {"China: R0", "EUR: index_f_critical"} <= checks.marked("after calibration")
    countries = pd.read_csv(checks.out / "countries.csv", index_col="country")
    assert countries.R0["China"] == pytest.approx(2.10, abs=0.005)
    assert (countries.young_R0 > countries.R0).all()


def test_without_data_it_says_what_to_get(run_script):
    process = run_script("age_structure")
    assert process.returncode == 2 and "World Population Prospects" in process.stderr
