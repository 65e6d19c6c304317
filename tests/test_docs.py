"""The manual's examples run. `make docs` checks its links."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simcore import load_model, simulate
from simcore.analysis import particle_filter
from simcore.runners import run_ensemble

ROOT = Path(__file__).resolve().parents[1]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "way"), [("README.md", "process"), ("docs/tutorial.md", "command")]
)
def test_the_examples_run(page, way, request, tmp_path, monkeypatch):
    run = request.getfixturevalue(way)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    names, ran = {}, 0
    for language, code in FENCED.findall((ROOT / page).read_text(encoding="utf-8")):
        if language == "toml":
            (tmp_path / code.split()[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(code, names)
            ran += 1
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                if line.startswith("simcore "):
                    finished = run(*shlex.split(line, comments=True)[1:])
                    assert finished.returncode == 0, (line, finished.stderr)
                    ran += 1
    assert ran >= 4


def test_the_hand_written_filter_agrees_with_ours_and_the_policy_works():
    blocks = FENCED.findall((ROOT / "docs/driving.md").read_text(encoding="utf-8"))
    filtering, policy = (code for _, code in blocks)
    exec(filtering, page := {})
    data = pd.Series(page["cases"], name="cases")
    ours = [
        particle_filter(page["model"], data, particles=2000, seed=seed).log_likelihood
        for seed in range(12)
    ]
    # The resampling there is multinomial, which at most doubles the variance of ours.
    assert abs(page["log_likelihood"] - np.mean(ours)) < 4 * np.std(ours, ddof=1) * np.sqrt(2.1)
    exec(policy, page)
    free = simulate(page["model"], runs=500, times=[280], seed=1).R.median()
    assert np.median(page["weeks_closed"]) > 0 and np.median(page["runs"]["R"]) < 0.9 * free


@pytest.mark.parametrize(
    ("page", "count"),
    [("language", 2), ("strata", 1), ("people", 1), ("line-lists", 1), ("responses", 1)],
)
def test_the_language_pages_whole_models_run(page, count, tmp_path):
    blocks = FENCED.findall((ROOT / f"docs/{page}.md").read_text(encoding="utf-8"))
    models = [code for _, code in blocks if "[compartments]" in code]
    assert len(models) == count
    for code in models:
        (tmp_path / "model.toml").write_text(code, encoding="utf-8")
        assert simulate(load_model(tmp_path / "model.toml"), until=20, seed=1).infection.sum() > 0


def test_the_recipe_for_r_reads_what_python_does(tmp_path):
    r = [shutil.which("Rscript"), "-e"]
    if not r[0] or subprocess.run([*r, "library(ncdf4)"], capture_output=True).returncode:
        pytest.skip("R and its package ncdf4 are not installed")
    recipe = dict(FENCED.findall((ROOT / "docs/file-format.md").read_text(encoding="utf-8")))["r"]
    model = load_model("age-seir").replace(start="2025-01-06")
    scenarios = {"small": {}, "huge": {"N": [4e10] * 4, "I": [1e10] * 4}}
    settings = {"runs": 3, "seed": 1, "until": 20, "every": 10, "method": "binomial", "dt": 1}
    results = run_ensemble(model, tmp_path / "results.h5", scenarios=scenarios, **settings)
    saving = 'write.csv(long, "long.csv"); cat(format(c(medians), digits = 15), format(dates))'
    (tmp_path / "read.R").write_text(recipe + saving)
    printed = subprocess.check_output([r[0], "read.R"], cwd=tmp_path, text=True).split()
    long = pd.read_csv(tmp_path / "long.csv", index_col=list(results.I.dims)).I
    assert long.to_dict() == results.I.to_series().to_dict() and long.max() > 2**32
    medians = results.I.sum("age").median("run").values.T.ravel().tolist()
    assert list(map(float, printed[:-3])) == medians
    assert printed[-3:] == ["2025-01-06", "2025-01-16", "2025-01-26"]
