import base64
import html
import itertools
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from simcore import load_model, simulate
from simcore.analysis import compare, open_fit, report
from simcore.analysis._fitting.result import RegionalFits
from simcore.runners import open_results, run_ensemble

# The report's policy lets no script be added to it, so a page around it does the looking.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<iframe width="400" height="800" srcdoc="{page}" onload="look(this.contentWindow)"></iframe>"""
LOOK = """<script>function look(view) {
  const page = view.document, all = (selector) => [...page.querySelectorAll(selector)];
  const names = () => all(":not(.key) > .table")[0].querySelectorAll("tbody tr:not([hidden]) th");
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
  seen.cutOff = all(".heat").filter((map) => map.scrollWidth > map.clientWidth).length;
  const search = page.querySelector("input"), menus = all(".filters select");
  if (menus.length > 2) {
    const texts = (which) => all(which).filter((e) => e.offsetParent).map((e) => e.textContent);
    seen.menus = menus.map((menu) => [...menu.options].map((option) => option.text));
    for (const menu of [menus[0], menus[2]]) {
      menu.selectedIndex = 2;
      menu.dispatchEvent(new Event("change"));
    }
    seen.filtered = {
      count: texts(".filters output"),
      map: texts(".map:first-of-type tbody :is(th, td)"),
      rows: texts(".each tbody :is(th, .words)"),
      charts: all("[data-levels] > img").filter((picture) => picture.offsetParent).length,
    };
  } else if (search && !menus.length) {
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
        assert seen["overflow"] <= 0 and not seen["cutOff"]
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


def test_a_grid_has_filters_heat_maps_and_a_baseline_for_each_row(dataset, browse, tmp_path):
    places, plans = ["city", '"></select><script>alert(1)</script>'], ["none", "masks", "$x{$"]
    points = list(itertools.product(places, [1, 2], plans))[:-1]
    sizes = [(100 if p == "city" else 10) * n / (1 + plans.index(plan)) for p, n, plan in points]
    names = [f"place={place},seeds={seeds},plan={plan}" for place, seeds, plan in points]
    runs = dataset(names, X=np.multiply.outer(sizes, [[0.5, 1, 1], [0.5, 1, 1]]))
    for factor, levels in zip(("place", "seeds", "plan"), zip(*points, strict=True), strict=True):
        runs.coords[factor] = ("scenario", list(levels))
    path = report(runs, tmp_path / "grid.html")
    seen = browse(path)
    assert seen["sections"][:2] == ["At a glance", "Changes from plan = none"]
    assert seen["menus"] == [["all", *places], ["all", "1", "2"], ["all", *plans]]
    assert seen["filtered"] == {
        "count": ["2 of 11 scenarios"],
        "map": [f"place {places[1]}, seeds 1", "−50%5", f"place {places[1]}, seeds 2", "−50%10"],
        "rows": [places[1], "1", "masks", places[1], "2", "masks"],
        "charts": 2,
    }
    text = report(runs, path, above={"X": 60}, baseline={"seeds": 1}).read_text("utf-8")
    assert "Chance of X above 60" in text and "in no run" in text and "from seeds = 1" in text


def test_a_report_of_monthly_outputs_gives_no_false_peak_and_no_column_twice(tmp_path):
    grid = {"grid": {"seeds": [50, 100], "masks": [0, 0.2]}}
    options = {"runs": 10, "every": 30, "record": "infection", "seed": 1, "jobs": 1}
    with run_ensemble("interventions", tmp_path / "a.h5", scenarios=grid, **options) as runs:
        text = report(runs, tmp_path / "a.html").read_text("utf-8")
    assert "cannot show the peak of infection in 4 scenarios" in text
    assert {*re.findall(r'<th scope="col"[^>]*>([^<]*)', text.partition("The model")[0])} == {
        *("0", "0.2", "seeds", "masks", "infection so far", "final size", "final size, %")
    }


def test_a_wide_grid_shows_its_limits_its_names_and_what_is_cut_short(browse, tmp_path):
    model = load_model("sir")
    model = model.replace(parameters={**model.parameters, "beds": 100})
    plans = {f"plan_{n}": {"beta": beta} for n, beta in enumerate([0.3, 0.4, 0.5, 0.6, 0.7, 0.1])}
    scenarios = {"bundles": {"plan": plans}, "grid": {"beds": [100, 300], "plan": list(plans)}}
    options = {"scenarios": scenarios, "runs": 20, "until": 100, "seed": 1, "jobs": 1}
    with run_ensemble(model, tmp_path / "a.h5", record=["I", "infection"], **options) as runs:
        path = report(runs, tmp_path / "a.html", above={"I": "beds"}, time_unit="days")
        assert "units" not in runs["time"].attrs
    text = path.read_text("utf-8")
    assert "When a limit is passed" in browse(path)["sections"]
    assert "still going on at the end in 2 of the 12" in text and text.count(" †</small>") == 2
    assert "plan_5</th><td>0.1</td>" in text and "from day 0 to 100" in text
    assert "<small>in 100% of runs" in text
    chart = base64.b64decode(re.search('base64,([^"]*)', text)[1])
    assert b">limit<" in chart and b">days<" in chart


def test_a_file_of_the_first_release_gets_limits(repository, tmp_path):
    with open_results(repository / "tests" / "fixtures" / "results-v1.h5") as runs:
        name = next(iter(runs))
        assert f"{name} above 1" in report(runs, tmp_path / "a.html", above={name: 1}).read_text(
            "utf-8"
        )


def test_a_fit_shows_its_doubts_estimates_and_diagnostics(fitted, browse, tmp_path):
    doubted = replace(open_fit(fitted), converged=False, warnings=("<b>beta</b> is at a bound",))
    path = report(doubted, tmp_path / "fit.html")
    seen, text = browse(path), path.read_text("utf-8")
    sections = [name for name in seen["sections"] if not name.startswith("The past")]
    assert sections[:3] == ["The data against the prediction", "Estimates", "Diagnostics"]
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
