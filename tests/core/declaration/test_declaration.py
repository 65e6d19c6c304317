import copy
import datetime
import json
import pickle
import tomllib
from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import run

from simcore import (
    Event,
    InputError,
    Model,
    Parameter,
    Schedule,
    SimcoreWarning,
    Transition,
    load_model,
    simulate,
)
from simcore._codegen.plan import Plan
from simcore._declaration.settings import Settings

FILE = """\
name = "épidémie"
start = 2020-03-01

[simulation]
until = 2020-04-01

[strata]
age = ["young", "old"]

[parameters]
N = { over = "age", value = [600, 400] }
beta = 0.6
contact = { at = [0, 2020-03-11], values = [1, 0.4], between = "step" }

[compartments]
S = "N - 5"
E = 0
I = 5

[derived]
force = "beta * contact * share"
share = "total(I) / total(N)"

[transitions]
infection = { from = "S", to = "E", hazard = "force" }
onset = { from = "E", to = "I", dwell = "gamma(mean=5.2, shape=2.5)" }
arrival = { to = "I", rate = "0.1" }

[events]
seeding = { at = 2020-03-11, set = { E = "E + 5" } }
lockdown = { when = "total(I) > 500", set = { beta = 0.2 }, once = true }
"""
MODEL = Model(
    name="épidémie",
    start=datetime.date(2020, 3, 1),
    simulation={"until": 31},
    strata={"age": ["young", "old"]},
    parameters={
        "N": {"over": "age", "value": [600, 400]},
        "beta": 0.6,
        "contact": Schedule([0, 10], [1, 0.4]),
    },
    compartments={"S": "N - 5", "E": 0, "I": 5},
    derived={"force": "beta * contact * share", "share": "total(I) / total(N)"},
    transitions={
        "infection": Transition("S", "E", hazard="force"),
        "onset": Transition("E", "I", dwell="gamma(mean=5.2, shape=2.5)"),
        "arrival": Transition(None, "I", rate="0.1"),
    },
    events={
        "seeding": Event(at=10, set={"E": "E + 5"}),
        "lockdown": Event(when="total(I) > 500", set={"beta": 0.2}, once=True),
    },
)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_gives_the_python_model_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "model.toml"
    path.write_bytes(FILE.replace("\n", line_end).encode(encoding))
    assert load_model(path) == MODEL and hash(load_model(str(path))) == hash(MODEL)


def test_a_model_survives_storage():
    for again in (
        pickle.loads(pickle.dumps(MODEL)),
        copy.deepcopy(MODEL),
        Model.from_dict(json.loads(json.dumps(MODEL.to_dict()))),
    ):
        assert again == MODEL


def test_a_model_cannot_be_changed():
    counts = {"X": 1}
    model = Model(counts)
    counts["X"] = 2
    assert model.compartments["X"] == 1
    with pytest.raises(AttributeError):
        model.name = "other"
    with pytest.raises(TypeError):
        model.compartments["X"] = 3
    assert model.with_parameters({"X": 5}) != model


def test_values_are_not_part_of_the_source():
    changed = MODEL.with_parameters({"N": [7, 9], "beta": 3, "contact": 0.5, "E": [1, 2]})
    assert Plan(changed._system).stages.source() == Plan(MODEL._system).stages.source()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[transitions]", "[transition]", "unknown section or key 'transition'. Did you mean"),
        ("until =", "untill =", "simulation: unknown key 'untill'. Did you mean 'until'"),
        ("until = 2020-04-01", 'method = "gillespie"', "unknown method 'gillespie'. Choose from"),
        ('hazard = "force"', 'hazzard = "force"', "infection: unknown key 'hazzard'"),
        ('hazard = "force"', 'hazard = "force", rate = 1', "it has hazard and rate"),
        ('from = "S"', 'from = "S + I"', "must name one compartment"),
        ('from = "S"', 'from = "s"', "from: unknown compartment 's'. Did you mean 'S'"),
        ("I = 5", "I = -5", "compartments.I: the count -5 is negative"),
        ("I = 5", 'I = "S"', "compartments.I: it cannot use the compartment 'S'"),
        ("I = 5", "I = true", "compartments.I: True is not a number"),
        ("E = 0", "E = 0\nbeta = 0", "compartments.beta: the name is also under .parameters."),
        ("E = 0", "E = 0\ntime = 0", "'time' is a dimension of the results"),
        ("beta = 0.6", "beta = nan", "parameters.beta: nan is not a finite number"),
        ("beta = 0.6", 'beta = "2 * N"', "Expressions belong under .derived."),
        ("beta = 0.6", "beta = 0,6", "not valid TOML.*line 12"),
        ("E = 0", "E = 0\nE = 1", "given twice"),
        ("once = true", "once = True", "true and false in lower case"),
        ("beta = 0.6", "β = 0.6", "not ASCII in quotes"),
        ("beta = 0.6", "beta\u00a0= 0.6", "U.00A0 no-break space"),
        ('"step"', '"cubic"', "unknown value of between 'cubic'"),
        ("at = [0, 2020-03-11]", "at = [5, 1]", "contact: the times must rise, but 1 follows 5"),
        ("start = 2020-03-01", "", "has no meaning until the model has a start"),
        ("total(I) > 500", "I > 500", "set.beta: the shape does not match"),
        ("{ beta = 0.2 }", "{ contact = 0.2 }", "can set compartments and plain parameters only"),
        ("mean=5.2, shape=2.5", "5.2, 2.5", r"write gamma\(mean=..., shape=...\) or"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, old, new, message):
    path = tmp_path / "model.toml"
    path.write_text(FILE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"model.toml: .*{message}"):
        load_model(path)


def places(table, path=()):
    for key, value in table.items():
        yield (*path, key)
        if isinstance(value, dict):
            yield from places(value, (*path, key))


KEYS = sorted(
    {
        field.name
        for kind in (Parameter, Schedule, Transition, Event, Settings)
        for field in fields(kind)
    }
    | {"from", "to", "age", "young", "E"}
)
ANYTHING = st.recursive(
    st.booleans()
    | st.sampled_from([0, 1, -1, 0.5, 10**400, 1e300, float("nan"), "", "S", "age", "beta", "t"])
    | st.sampled_from([datetime.date(2020, 3, 5), datetime.time(1), "fixed(1)", "\0"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3)
    ),
    max_leaves=5,
)


@settings(max_examples=1500)
@given(
    st.sampled_from(list(places(tomllib.loads(FILE)))), st.none() | st.sampled_from(KEYS), ANYTHING
)
def test_any_declaration_gives_a_model_or_a_clear_error(place, sibling, value):
    declaration = table = tomllib.loads(FILE)
    for key in place[:-1]:
        table = table[key]
    table[sibling or place[-1]] = value
    try:
        model = Model.from_dict(declaration)
    except InputError as error:
        assert str(error)
    else:
        assert Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model
        assert Plan(model._system).stages.source()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"betta": 1}}, "unknown parameter 'betta'. Did you mean 'beta'"),
        ({"parameters": {"I0": 2000}}, "compartments.S: the count -1000 is negative"),
        ({"method": "binomial"}, "needs a step"),
        ({"runs": 0}, "runs must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"every": 0}, "every must be a number above 0"),
        ({"until": -1}, "before the start"),
        ({"until": 1e12}, "the limit is 10,000,000"),
        ({"times": [2, 1]}, "times must rise"),
        ({"times": [1], "until": 1}, "either times, or until and every"),
        ({"record": ["Z"]}, "record: unknown name 'Z'"),
        ({"runs": 10**12}, "would take about .* TB of memory"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate("sir", **arguments)


def test_a_setting_of_another_method_is_pointed_out():
    with pytest.warns(SimcoreWarning, match="dt applies to the method 'binomial', not to 'exact'"):
        results = simulate("sir", dt=0.1, seed=1)
    assert results.identical(simulate("sir", seed=1))


def test_a_python_file_is_a_model(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text("from simcore import Model\nmine = Model({'X': 3})\n")
    assert run(path, until=1).X.values.tolist() == [[3, 3]]
    path.write_text("x = 1\nx / 0\n")
    with pytest.raises(InputError, match=r"mine.py: running it failed at line 2: ZeroDivision"):
        load_model(path)


def test_a_missing_model():
    with pytest.raises(InputError, match=r"unknown model 'SIR'. Did you mean 'sir'"):
        load_model("SIR")
    with pytest.raises(InputError, match=r"absent.toml: cannot read the file"):
        load_model("absent.toml")
