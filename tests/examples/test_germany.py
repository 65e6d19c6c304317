def test_the_cut_down_study(run_study, data):
    checks = run_study("germany_enkf", page="germany", data=data)
    # Köln's rate lies at the threshold, and the wider Wilcoxon test depends on the grid.
    known = {
        "Köln days above 30 cases",
        "Köln daily cases, 5 to 18 April, measures continued",
        "Wilcoxon p, 140 regions with some pre day",
    }
    assert checks.misses <= known == checks.marked("known to miss")
    assert checks["Köln days above 30 cases"]["reproduced"] == "28"
    assert (checks.out / "germany.png").is_file()


def test_it_says_where_to_get_the_data(run_script):
    process = run_script("germany_enkf")
    assert process.returncode == 2 and "RKI_COVID19_2020-04-07.csv" in process.stderr
