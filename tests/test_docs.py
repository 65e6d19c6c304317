"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simcore import load_model, simulate
from simcore.analysis import particle_filter

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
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
                    finished = command(*shlex.split(line, comments=True)[1:])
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
    ("page", "count"), [("language", 3), ("people", 1), ("line-lists", 1), ("responses", 1)]
)
def test_the_language_pages_whole_models_run(page, count, tmp_path):
    blocks = FENCED.findall((ROOT / f"docs/{page}.md").read_text(encoding="utf-8"))
    models = [code for _, code in blocks if "[compartments]" in code]
    assert len(models) == count
    for code in models:
        (tmp_path / "model.toml").write_text(code, encoding="utf-8")
        assert simulate(load_model(tmp_path / "model.toml"), until=20, seed=1).infection.sum() > 0


def anchors(page):
    headings = re.findall(
        r"^#+ (.*)", FENCED.sub("", page.read_text(encoding="utf-8")), re.MULTILINE
    )
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    text = FENCED.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert not [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme]
