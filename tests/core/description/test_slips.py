"""The slips of someone who is new to the language, and what is said about them."""

import pytest

from simcore import InputError, Model, load_model
from simcore._description.doubts import doubts
from simcore._loading.plugins import plugin_names
from simcore.cli import main


def model(flow=None, **sections):
    flow = {"from": "S", "to": "I", **(flow or {"hazard": "k * I / (S + I)"})}
    declared = {"compartments": {"S": 9, "I": 1}, "parameters": {"k": 1}}
    return Model(**declared | {"transitions": {"flow": flow}} | sections)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"flow": {"hazard": "k * S * I / (S + I)"}}, "counts S twice"),
        ({"flow": {"hazard": "both"}, "derived": {"both": "k * S * I"}}, "counts S twice"),
        ({"flow": {"rate": "k * I"}}, "write hazard instead of rate"),
        ({"flow": {"from": "S + I", "rate": "k"}}, "S, I. If it is for each individual, multiply"),
        ({"parameters": {"k": 1, "spray": 1}}, "nothing uses spray"),
        ({"events": {"e": {"at": 3, "set": {"I": "+5"}}}}, 'I = "I +5"'),
        ({"events": {"e": {"at": "2024-12-01", "stop": True}}, "start": "2025-09-01"}, "never"),
        ({"events": {"e": {"at": 3, "stop": True}}, "simulation": {"t0": 4}}, "never"),
    ],
)
def test_a_likely_slip_is_pointed_out(slip, message):
    (doubt,) = doubts(model(**slip))
    assert message in doubt


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"flow": {"rate": "k * (S > 0)"}},
        {"flow": {"hazard": "k / S"}},
        {"parameters": {"k": {"at": [0, 5], "values": [1, "β"]}, "β": 2}},
        {"events": {"e": {"at": -3, "every": 7, "set": {"I": "I + 5"}}}},
        {"events": {"e": {"at": [-3, 0], "set": {"k": "+5"}}}},
    ],
)
def test_a_sound_model_raises_no_doubt(sections):
    assert doubts(model(**sections)) == []


@pytest.mark.parametrize("name", plugin_names())
def test_the_installed_models_raise_no_doubt(name):
    assert doubts(load_model(name)) == []


@pytest.mark.filterwarnings("always::simcore.SimcoreWarning")
def test_check_warns_and_still_succeeds(tmp_path, capsys):
    path = tmp_path / "m.toml"
    path.write_text('[compartments]\nI = 5\n[transitions]\nrecovery = { from = "I", rate = 0.2 }')
    with pytest.raises(SystemExit) as stop:
        main(["check", str(path)])
    assert stop.value.code == 0 and "Warning: transitions.recovery" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("ifelse(t > 3, 1, 0)", "Write where"),
        ("1 if t > 3 else 0", "Write where"),
        ("sum(I)", "Write total"),
        ("ln(2)", "Write log"),
        ("k @ I", "Write mix"),
        ("np.exp(k)", "no prefix"),
    ],
)
def test_another_languages_spelling_is_translated(text, advice):
    with pytest.raises(InputError, match=advice):
        model({"hazard": text})


def test_a_transition_in_a_condition_is_not_taken_for_a_typo():
    with pytest.raises(InputError, match="'flow' is a transition"):
        model(events={"close": {"when": "flow > 5", "stop": True}})
