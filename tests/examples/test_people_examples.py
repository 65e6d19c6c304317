import numpy as np
import pandas as pd
import pytest
from sampling import assert_frequencies, assert_mean
from scipy import stats

from simcore import load_model, simulate


def test_an_unchecked_case_has_negative_binomial_offspring(repository):
    """Nobody isolates, and only the first case is in a position to infect."""
    model = load_model(repository / "examples" / "tracing.toml")
    infection = model.to_dict()["transitions"]["infection"] | {"to": "R"}
    first = model.replace(transitions={**model.transitions, "infection": infection})
    runs = simulate(first, parameters={"seeds": 1, "subclinical": 1}, runs=4000, seed=1)
    waits = stats.weibull_min(2.322737, scale=6.492272).ppf(np.arange(0.5, 500) / 500)
    means = 2.5 * stats.skewnorm(1.95, scale=2).sf(-waits)
    chances = stats.nbinom.pmf(np.arange(400)[:, None], 0.16, 0.16 / (0.16 + means)).mean(axis=1)
    assert_frequencies(np.bincount(runs.infection.sum("time"), minlength=400), chances)


def test_tracing_controls_as_many_outbreaks_as_the_reference(repository):
    runs = simulate(repository / "examples" / "tracing.toml", runs=400, seed=1)
    controlled = (runs.onset[:, -1] == 0) & (runs.S[:, -1] > 995_000)
    assert_mean(controlled, 0.864, variance=0.864 * 0.136 * (1 + 400 / 2000))


def test_the_tracing_script(run_script, tmp_path):
    process = run_script("tracing", "--quick", "--jobs", 1, "--out", tmp_path)
    assert process.returncode == 0, process.stderr
    table = pd.read_csv(tmp_path / "controlled.csv", index_col="scenario")
    assert len(table) == 21 and (tmp_path / "tracing.png").exists()
    assert table.controlled["R0 1.5, 100% traced"] == 100


def test_the_hospital_script_agrees_with_its_page(run_script, data, repository, tmp_path):
    process = run_script("hospital", "--quick", "--jobs", 1, "--out", tmp_path, "--data", data)
    assert process.returncode == 0, process.stderr
    table = pd.read_csv(tmp_path / "averted.csv").query("role == 'patients'").set_index("scenario")
    page = (repository / "docs/examples/hospital.md").read_text(encoding="utf-8")
    rows = [line.split(" | ") for line in page.splitlines() if " ± " in line]
    assert len(rows) == 4 and (tmp_path / "hospital.png").exists()
    for who, _, *cells in rows:
        for measure, cell in zip(("masks", "sick leave"), cells, strict=True):
            found = table.loc[f"{measure}: {who[2:].lower()}"]
            assert found.estimate == pytest.approx(float(cell.split()[0]), abs=4 * found.mc_error)
