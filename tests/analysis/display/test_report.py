import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from simcore import simulate
from simcore.analysis import compare, open_fit, report
from simcore.analysis._fitting.result import RegionalFits
from simcore.runners import open_results

# The report's policy lets no script be added to it, so a page around it does the looking.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<iframe width="400" height="800" srcdoc="{page}" onload="look(this.contentWindow)"></iframe>"""
LOOK = """<script>function look(view) {
  const page = view.document, all = (selector) => [...page.querySelectorAll(selector)];
  const names = () => all(".table")[0].querySelectorAll("tbody tr:not([hidden]) th");
  const seen = {
    title: page.querySelector("h1").textContent,
    sections: all("h2").map((heading) => heading.textContent),
    names: [...names()].map((cell) => cell.textContent),
    scripts: page.scripts.length,
    pictures: all("img").map((picture) => picture.naturalWidth),
    diagrams: all(".simcore-model svg").length,
    requests: view.performance.getEntriesByType("resource").length,
    links: all("[src], [href]").filter((e) => !(e.src || e.href).startsWith("data:")).length,
    overflow: page.documentElement.scrollWidth - view.innerWidth,
  };
  const search = page.querySelector("input");
  if (search) {
    search.value = "Plan 21";
    search.dispatchEvent(new Event("input"));
    all("thead button")[1].click();
    seen.matching = [...names()].map((cell) => cell.textContent);
  }
  document.getElementById("found").textContent = JSON.stringify(seen);
}</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a page in Chromium, as narrow as a phone, and say what is on it."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")

    def look(path):
        frame = FRAME.format(page=html.escape(path.read_text(encoding="utf-8")))
        (tmp_path / "frame.html").write_text(LOOK + frame, encoding="utf-8")
        flags = [
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
            *("--disable-background-networking", "--disable-component-update"),
            *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
            f"--user-data-dir={tmp_path / 'profile'}",
        ]
        command = [chromium, *flags, "--dump-dom", (tmp_path / "frame.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=200).stdout
        seen = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', dom)[1]))
        assert (seen["scripts"], seen["requests"], seen["links"]) == (1, 0, 0)
        assert seen["pictures"] and all(seen["pictures"])
        assert seen["overflow"] <= 0
        assert seen["sections"][-1] == "To rerun it"
        return seen

    return look


@pytest.fixture(scope="module")
def page(stored):
    return report(stored, stored.with_suffix(".html"))


def rerun(page):
    code = re.search(r'<pre class="script">(.*?)</pre>', page.read_text("utf-8"), re.DOTALL)[1]
    exec(html.unescape(code), names := {})
    return names["results"]


def test_names_show_as_text(page, browse):
    seen = browse(page)
    assert seen["title"] == "<img src=x onerror=alert(1)>"
    assert seen["names"] == ["=1+1", "</td><script>alert(1)</script>"]
    assert seen["diagrams"] == 1
    assert "What drives the outcomes" in seen["sections"]


def test_216_scenarios_can_be_searched_and_sorted(dataset, browse, tmp_path):
    peaks = np.arange(216, 0, -1)[:, None, None] * np.random.default_rng(1).uniform(size=(5, 181))
    path = report(dataset([f"plan {n}" for n in range(216)], X=peaks), tmp_path / "many.html")
    seen = browse(path)
    assert len(seen["names"]) == 215
    assert seen["matching"] == [f"plan {n}" for n in (215, 214, 213, 212, 211, 210, 121, 21)]
    assert path.stat().st_size < 2_000_000


def test_a_fit_shows_its_doubts_estimates_and_diagnostics(fitted, browse, tmp_path):
    doubted = replace(open_fit(fitted), converged=False, warnings=("<b>beta</b> is at a bound",))
    path = report(doubted, tmp_path / "fit.html")
    seen, text = browse(path), path.read_text("utf-8")
    assert seen["sections"][:3] == ["The data against the prediction", "Estimates", "Diagnostics"]
    assert seen["names"] == ["beta"]
    assert "NOT converged" in text and "&lt;b&gt;beta&lt;/b&gt; is at a bound" in text


def test_regional_fits_share_a_page(fitted, tmp_path):
    regions = RegionalFits({"north": open_fit(fitted)}, {"south": "no data"})
    text = report(regions, tmp_path / "regions.html").read_text("utf-8")
    assert "north, beta" in text and "south was not fitted" in text


def test_the_effects_are_those_of_compare(page, stored):
    table = compare(stored, variables="outbreak", scenarios="=1+1").set_index("measure")
    averted = table.loc["percent_averted"]
    assert f"−{averted['estimate']:.3g}% ± {averted['mc_error']:.2g}" in page.read_text("utf-8")


def test_the_page_alone_reruns_an_ensemble(page, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with rerun(page) as again, open_results(stored) as results:
        xr.testing.assert_equal(again, results)


def test_the_page_alone_reruns_a_simulation_and_a_fit(fitted, tmp_path):
    runs = simulate("sir", runs=3, until=20, parameters={"beta": 0.3}, record="I")
    xr.testing.assert_identical(rerun(report(runs, tmp_path / "runs.html")), runs)
    again, first = rerun(report(fitted, tmp_path / "fit.html")), open_fit(fitted)
    assert again.data.equals(first.data)
    assert again.log_likelihood == pytest.approx(first.log_likelihood, abs=1e-3)
