import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simcore import InputError, Model
from simcore.analysis import fit, forecast, open_fit, plot_fit, report

COLUMNS = ["susceptibles", "infected", "households"]
# With one susceptible, the community shows alone, and then beside one case at home.
PAIRS = pd.DataFrame(
    [[1, 0, 80, 0], [1, 1, 20, 0], [1, 0, 40, 1], [1, 1, 60, 1]], columns=[*COLUMNS, "infectives"]
)


def model(dwell="fixed(4.1)", hazard="-log(B) / 100 + L * mix(home, I)", **compartments):
    return Model(
        {"S": 100, "I": 0, "R": 0} | compartments,
        {
            "infection": {"from": "S", "to": "I", "hazard": hazard},
            "recovery": {"from": "I", "to": "R", "dwell": dwell},
        },
        people=100,
        contacts={"home": {"groups": {4: 1}}},
        parameters={
            "B": {"value": 0.5, "prior": "uniform(0, 1)"},
            "L": {"value": 0.1, "prior": "uniform(0, 1)"},
        },
        simulation={"t0": 20, "until": 120},
    )


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("households") / "fit.h5"
    return fit(model(), PAIRS, seed=1, jobs=1, out=path), path


@pytest.fixture
def studies(data):
    return pd.read_csv(data / "contacts" / "household_final_sizes.csv")


@pytest.mark.parametrize(
    ("study", "community", "home", "log_likelihood"),
    [
        ("longini_koopman", 0.8856, 0.8342, -37.440),
        ("haber", 0.8600, 0.8448, -209.325),
        ("tecumseh.*1977", 0.8558, 0.8571, -224.703),
        ("tecumseh.*1980", 0.8795, 0.8223, -235.183),
        ("seattle.*1975", 0.8332, 0.8728, -88.772),
        ("seattle.*1978", 0.5383, 0.6942, -95.955),
    ],
)
def test_published_tables(studies, study, community, home, log_likelihood):
    found = fit(model(), studies[studies.study.str.match(study)], seed=1, jobs=1)
    assert found.converged
    assert found.parameters["B"] == pytest.approx(community, abs=1e-4)
    assert np.exp(-4.1 * found.parameters["L"]) == pytest.approx(home, abs=1e-4)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)


@pytest.mark.parametrize(
    ("dwell", "community", "rate", "error"),
    [
        ("fixed(4.1)", 0.8684, 0.0428, 0.0062),
        ("gamma(mean=4.1, shape=2)", 0.8681, 0.0452, 0.0072),
        ("exponential(mean=4.1)", 0.8676, 0.0472, 0.0081),
    ],
)
def test_both_seasons_of_tecumseh(studies, dwell, community, rate, error):
    found = fit(model(dwell), studies[studies.study.str.match("tecumseh")], seed=1, jobs=1)
    assert found.parameters == pytest.approx({"B": community, "L": rate}, abs=1e-4)
    _, lower, upper = found.estimates.loc["L"]
    assert (upper - lower) / 2 / 1.96 == pytest.approx(error, rel=0.03)
    assert "differ in 'study' were pooled" in found.warnings[0]


def test_the_maximum_and_its_profile_interval_in_closed_form(stored):
    found, _ = stored
    assert found.parameters == pytest.approx({"B": 0.8, "L": np.log(2) / 4.1}, abs=1e-4)
    ends = found.estimates.loc["B", ["lower", "upper"]].to_numpy(dtype=float)
    drops = stats.binom.logpmf(80, 100, 0.8) - stats.binom.logpmf(80, 100, ends)
    assert drops == pytest.approx(1.92, abs=0.02)
    assert not found.warnings and "households (trajectory)" in str(found)
    assert list(found.predictions["mean"]) == pytest.approx([80, 20, 40, 60], abs=1.5)


def test_the_posterior_is_a_beta():
    found = fit(model(), PAIRS[:2], algorithm="pmcmc", parameters={"L": 0.1}, seed=1, jobs=1)
    exact = stats.beta(81, 21)
    error = exact.std() / np.sqrt(found.estimates["ess"]["B"])
    assert found.converged and abs(found.draws["B"].mean() - exact.mean()) < 4 * error


def test_it_is_stored_drawn_and_reported_but_not_forecast(stored, tmp_path):
    found, path = stored
    again = open_fit(path)
    assert str(again) == str(found) == str(fit(model(), PAIRS, out=path, resume=True))
    pd.testing.assert_frame_equal(again.predictions, found.predictions)
    with pytest.raises(InputError, match="checksum of the data"):
        fit(model(), PAIRS.assign(households=5), out=path, resume=True)
    ax = plot_fit(path)
    assert list(ax.lines[0].get_ydata()) == [80, 20, 40, 60]
    assert [bar.get_height() for bar in ax.patches] == list(found.predictions["mean"])
    report(path, tmp_path / "fit.html")
    page, names = (tmp_path / "fit.html").read_text(encoding="utf-8"), {}
    assert "Households by the number infected" in page
    exec(html.unescape(re.search('class="script">(.*?)</pre>', page, re.S)[1]), names)
    assert names["results"].log_likelihood == pytest.approx(found.log_likelihood)
    with pytest.raises(InputError, match="table of households has no course in time"):
        forecast(path, horizon=7)


def test_initial_infectives_begin_where_those_of_the_model_do():
    def rate(**counts):
        transitions = {
            "infection": {"from": "S", "to": "E", "hazard": "-log(B) / 100 + L * mix(home, E + I)"},
            "onset": {"from": "E", "to": "I", "dwell": "fixed(1)"},
            "recovery": {"from": "I", "to": "R", "dwell": "fixed(3)"},
        }
        compartments = {"S": 100 - sum(counts.values()), "E": 0, "I": 0, "R": 0} | counts
        own = model().replace(compartments=compartments, transitions=transitions)
        return fit(own, PAIRS, parameters={"B": 0.8}, seed=1, jobs=1).parameters["L"]

    assert [rate(), rate(I=1)] == pytest.approx(np.log(2) / np.array([4, 3]), abs=1e-4)
    with pytest.raises(InputError, match="could begin in any of"):
        rate(E=1, I=1)


def test_warnings_of_a_poor_fit_chosen_households_and_unused_seeds():
    table = pd.DataFrame([[3, 1, 90], [3, 3, 40]], columns=COLUMNS).assign(initial=1)
    text = " ".join(fit(model(S=99, I=1), table, parameters={"L": 0.1}, seed=1, jobs=1).warnings)
    assert "fits the table poorly" in text and "No household escaped" in text
    assert "begins with people in I" in text and "'initial' were not used" in text


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2,3,1", "line 3, column 'infected': more were infected"),
        ("2,1,-1", "line 3, column 'households': -1 is not a count"),
        ("2.5,1,1", "2.5 is not a count"),
        ("2,,1", "line 3, column 'infected': the cell is blank"),
        ("101,1,1", "at most 100 members"),
    ],
)
def test_bad_rows(save, rows, words):
    with pytest.raises(InputError, match=words):
        fit(model(), save(f"susceptibles,infected,households / 1,0,5 / {rows} / 1,1,2"))


@pytest.mark.parametrize(
    ("changed", "options", "words"),
    [
        (model(), {"algorithm": "if2"}, "exact likelihood"),
        (model(), {"particles": 100}, "particles does not apply"),
        (model(), {"regions": ["a"]}, "regions does not apply"),
        (model(), {"data": PAIRS.drop(columns="infected")}, "This lacks infected"),
        (model().replace(simulation={}), {}, "until"),
        (model(hazard="L * mix(home, I)"), {}, "do not depend on B"),
        (model(hazard="B * L * mix(home, I)"), {}, "needs a hazard from the community"),
        (model("gamma(mean=L - 2, shape=2)"), {}, "out of range"),
        (model(hazard="B + L * mix(home, I) / mix(home, 1)", S=90, R=10), {}, "who begin in R"),
    ],
)
def test_refusals(changed, options, words):
    with pytest.raises(InputError, match=words):
        fit(changed, **{"data": PAIRS, "jobs": 1} | options)


def test_the_command_chooses_rows(command, save):
    text = "Study;Susceptibles;Infected;Households / a;1;0;80 / a;1;1;20 / b;1;1;50"
    source = f"from simcore import Model\nmodel = Model.from_dict({model().to_dict()!r})"
    given = "fit", save(source.encode(), "homes.py"), save(text), "--set", "L=0.1", "--jobs", 1
    assert re.search(r"B +0\.8 ", command(*given, "--where", "study=a").stdout)


def test_the_page_runs(repository, tmp_path, monkeypatch):
    page = (repository / "docs/households.md").read_text(encoding="utf-8")
    declaration, script = re.findall(r"^```\w+\n(.*?)^```", page, re.M | re.S)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "homes.toml").write_text(declaration, encoding="utf-8")
    exec(script, names := {})
    assert names["found"].converged and not names["found"].warnings
