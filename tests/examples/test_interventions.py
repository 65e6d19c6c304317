import pandas as pd


def test_interventions(run_study):
    checks = run_study("interventions", page="interventions")
    rough = checks.marked("too rough in a quick run")
    assert len(checks) == 34 and checks.misses - rough == {"scenarios recovered"}
    assert all("day 90" in name or "95% range" in name for name in rough)
    table = pd.read_csv(checks.out / "scenarios.csv")
    assert table.stand_in.value_counts().to_dict() == {False: 180, True: 36}
    assert (table.infections_lower <= table.infections_median).all()
    assert (checks.out / "interventions.png").stat().st_size > 10_000
