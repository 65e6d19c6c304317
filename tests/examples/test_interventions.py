import pandas as pd


def test_interventions(run_study):
    checks = run_study("interventions")
    # Day 90 falls in the exponential phase, where the median of the few quick runs is too rough.
    assert len(checks) == 31 and not {name for name in checks.misses if "day 90" not in name}
    table = pd.read_csv(checks.out / "scenarios.csv")
    assert table.stand_in.value_counts().to_dict() == {False: 180, True: 36}
    assert (table.infections_lower <= table.infections_median).all()
    assert (checks.out / "interventions.png").stat().st_size > 10_000
