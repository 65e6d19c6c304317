import math
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sampling import assert_mean

from simcore import InputError, SimcoreWarning, load_model, simulate
from simcore.cli import main
from simcore.runners import open_results

libsbml = pytest.importorskip("libsbml")


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>")[1]


def species(id, start='initialAmount="0"', *, amount=True, boundary=False, constant=False):
    flags = f'hasOnlySubstanceUnits="{amount}" boundaryCondition="{boundary}" constant="{constant}"'
    flags = flags.replace("True", "true").replace("False", "false")
    return f'<species id="{id}" compartment="cell" {start} {flags}/>'


def parameter(id, value=None):
    return f'<parameter id="{id}" constant="false" {f"value={str(value)!r}" if value else ""}/>'


def reaction(id, taken, given, law, *, local="", reversible="false", fast="false"):
    def side(tag, counts):
        each = '<speciesReference species="{}" stoichiometry="{}" constant="true"/>'
        return wrapped(tag, [each.format(*pair) for pair in counts.items()])

    return (
        f'<reaction id="{id}" reversible="{reversible}" fast="{fast}">'
        f"{side('Reactants', taken)}{side('Products', given)}"
        f"<kineticLaw>{mathml(law)}{wrapped('LocalParameters', local)}</kineticLaw></reaction>"
    )


def event(trigger, *, initial="false", persistent="true", frozen="true", extra="", **changes):
    each = '<eventAssignment variable="{}">{}</eventAssignment>'
    return (
        f'<event useValuesFromTriggerTime="{frozen}">'
        f'<trigger initialValue="{initial}" persistent="{persistent}">{mathml(trigger)}</trigger>'
        + extra
        + wrapped("EventAssignments", [each.format(k, mathml(v)) for k, v in changes.items()])
        + "</event>"
    )


def rule(id, formula, kind="assignmentRule"):
    return f'<{kind} variable="{id}">{mathml(formula)}</{kind}>'


def initially(id, formula):
    return f'<initialAssignment symbol="{id}">{mathml(formula)}</initialAssignment>'


def function(id, formula):
    return f'<functionDefinition id="{id}">{mathml(formula)}</functionDefinition>'


def wrapped(tag, items):
    return f"<listOf{tag}>{''.join(items)}</listOf{tag}>" if items else ""


def document(version=1, **lists):
    lists = {
        "Compartments": '<compartment id="cell" size="2" spatialDimensions="3" constant="false"/>',
        "Species": species("X", 'initialAmount="100"'),
        **lists,
    }
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version{version}/core" level="3" '
        f'version="{version}"><model id="m" name="Modèle">'
        f"{''.join(wrapped(*pair) for pair in lists.items())}</model></sbml>"
    )


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("sbml") / "model.xml"

    def read(text=None, encoding="utf-8", **lists):
        path.write_bytes((text or document(**lists)).encode(encoding))
        return load_model(path)

    return read


def value(model, name, time=0.0):
    """A name's value in the initial state, without compiling anything."""
    system = model._system

    def lookup(node):
        kind, name = node.value
        if kind == "compartment":
            return system.evaluator(system.initial[name], lookup)
        return time if kind == "time" else system.values[name]

    node = system.flows[name].rate if name in system.flows else system.scope.names[name]
    return system.evaluator(node, lookup).item()


def test_the_test_suite_passes(data, repository):
    suite = runpy.run_path(str(repository / "benchmarks" / "dsmts.py"))
    verdicts = {case.name: suite["judge"](case)[1] for case in suite["find_cases"](data)}
    assert len(verdicts) >= 26
    assert [name for name, verdict in verdicts.items() if verdict == "FAIL"] == []


def test_the_pass_rule_catches_a_bias(data, repository, tmp_path):
    case = tmp_path / "00001"
    case.mkdir()
    for file in (data / "dsmts" / "00001").iterdir():
        (case / file.name).write_text(file.read_text().replace('value="0.11"', 'value="0.1105"'))
    assert runpy.run_path(str(repository / "benchmarks" / "dsmts.py"))["judge"](case)[1] == "FAIL"


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (2, 5), (3, 2)])
def test_other_levels_of_the_test_suite_give_the_same_models(data, load, level):
    for path in (data / "dsmts").glob("*/*l3v1.xml"):
        converted = libsbml.readSBMLFromFile(str(path))
        assert converted.setLevelAndVersion(*level, False)
        found, expected = load(libsbml.writeSBMLToString(converted)), load_model(path)
        for section in ("compartments", "transitions", "derived", "simulation"):
            assert getattr(found, section) == getattr(expected, section)
        assert expected.parameters.items() <= found.parameters.items()
        assert [(e.when, e.set) for e in found.events.values()] == [
            (e.when, e.set) for e in expected.events.values()
        ]


def test_level_2_defaults(load):
    model = load(
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfCompartments><compartment id="cell" size="4"/></listOfCompartments><listOfSpecies>'
        '<species id="X" compartment="cell" initialConcentration="2.5"/></listOfSpecies>'
        '<listOfReactions><reaction id="go"><listOfReactants><speciesReference species="X"/>'
        f"</listOfReactants><kineticLaw>{mathml('k * X')}<listOfParameters>"
        '<parameter id="k" value="3"/></listOfParameters></kineticLaw></reaction></listOfReactions>'
        "</model></sbml>"
    )
    assert (value(model, "X"), value(model, "go"), model.transitions["go"].source) == (10, 7.5, "X")


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 / 2 + 1e-2 * X", 1.5),
        ("X - (3 - 2) - 4 / (2 / 8) / 2", 91),
        ("(-2)^2 + -(2^2) + (2^3)^2 + 2^(3^2) + 2^-1", 576.5),
        ("root(3, 27) + sqrt(16) + log10(1000) + log(2, 8) + ln(exponentiale)", 14),
        ("factorial(5) + ceil(1.2) + floor(-1.2) + abs(-3)", 123),
        ("piecewise(1, X < 5, 2, X < 500, 3) + piecewise(10, false, 20)", 22),
        ("lt(1, 2, 3) + lt(1, 3, 2) + eq(1 < 2, 2 < 3) + xor(true, true, true)", 3),
        ("(!(X > 5) || X > 6 && X < 7) + implies(false, false) + and() + plus() + times()", 3),
        ("rem(-7, 3) + 10 * quotient(-7, 2) + min(4, 2, 3) + max(1)", -28),
        ("sec(1) + coth(1) + tan(pi / 4)", 1 / math.cos(1) + 1 / math.tanh(1) + 1),
        ("twice(twice(time, 1), X)", 2 * (2 * 3 - 1) - 100),
        (" + ".join(["X"] * 3000), 300_000),
        ("1 + (" * 150 + "X" + ")" * 150, 250),
    ],
    ids=lambda item: str(item)[:20],
)
def test_mathematics(load, formula, expected):
    model = load(
        version=2,
        FunctionDefinitions=function("twice", "lambda(X, b, 2 * X - b)"),
        Parameters=parameter("y"),
        Rules=rule("y", formula),
    )
    assert value(model, "y", time=3.0) == pytest.approx(expected, rel=1e-12)


@given(
    st.recursive(
        st.sampled_from(["X", "2.0", "0.3", "(-1.5)"]),
        lambda part: (
            st.builds("({} {} {})".format, part, st.sampled_from("+-*"), part)
            | st.builds("({0} / (1 + {0} * {0}))".format, part)
            | st.builds("(-{})".format, part)
        ),
        max_leaves=6,
    )
)
def test_brackets_survive_translation(load, formula):
    model = load(Parameters=parameter("y"), Rules=rule("y", formula))
    assert value(model, "y") == pytest.approx(eval(formula, {"X": 100.0}), abs=1e-6)


def test_concentrations_and_initial_assignments(load):
    model = load(
        Species=[
            species("A", 'initialConcentration="5"', amount=False),
            species("B", "", amount=False),
            species("C", "", amount=False),
            species("D", 'initialAmount="0.5"', boundary=True),
            species("X", 'initialAmount="7"'),
        ],
        Parameters=[parameter("k", 3), parameter("q"), parameter("unused")],
        InitialAssignments=[initially("B", "q + C + time"), initially("q", "k * A + X + 2 * D")],
        Rules=rule("C", "2 * A"),
        Reactions=reaction("go", {"A": 1, "D": 1}, {}, "q * A * cell"),
    )
    assert [value(model, name) for name in ("A", "B", "C", "q", "go")] == [10, 66, 20, 23, 230]
    assert value(model.with_parameters({"k": 4}), "B") == 76
    assert model.transitions["go"].source == "A"


def test_results_hold_every_species_and_rule_variable(load):
    ids = ["lambda", "dt", "exp", "time", "and", "t", "t_"]
    with pytest.warns(SimcoreWarning, match="is reserved") as caught:
        text = document(
            Species=[
                species("X"),
                species("source", boundary=True),
                species("held", 'initialAmount="0.5"', boundary=True, constant=True),
                species("run", 'initialAmount="4"', constant=True),
            ],
            Parameters=[parameter("y"), parameter("k", 9), *(parameter(id, 2) for id in ids)],
            Rules=rule("y", "2 * X"),
            Reactions=reaction(
                "go",
                {"source": 1},
                {"X": 3},
                f"k * time * held * {' * '.join(f'id{n}' for n in range(len(ids)))} / 128",
                local='<localParameter id="k" value="2"/>',
            ),
        )
        for n, id in enumerate(ids):
            text = text.replace(f" id{n} ", id)
        model = load(text)
    assert len(caught) == 3
    runs = simulate(model, times=[0, 2], runs=2000, seed=1)
    assert list(runs) == ["X", "source", "held", "run_", "y", "go"]
    assert_mean(runs.X[:, 1] / 3, 2, variance=2)
    assert (runs.y == 2 * runs.X).all() and (runs.source == 0).all() and (runs.held == 0.5).all()


def test_events(load):
    names = "ABCDEFGH"
    model = load(
        Species=[species(id, f'initialAmount="{n}"') for n, id in enumerate(names)],
        Parameters=[parameter("p", 5), parameter("q"), parameter("sum")],
        InitialAssignments=initially("q", "2 * p"),
        Rules=rule("sum", "p + q"),
        Events=[
            event("true", A="10"),
            event("true", initial="true", B="10"),
            event("time > 0", initial="true", C="10"),
            event("time >= 1.5", D="E", p="100"),
            event("time >= 1.5", E="D"),
            event("time >= 1.5", frozen="false", F="D"),
            event("time >= 1.5 && D == 3", G="10"),
            event("time >= 1.5 && D == 3", persistent="false", H="10"),
        ],
    )
    run = simulate(model, times=[1, 2]).isel(run=0)
    assert [run[name].values[1] for name in names] == [10, 1, 10, 4, 3, 4, 10, 7]
    assert np.array_equal(run["sum"], [15, 110])


DEATH = reaction("go", {"X": 1}, {}, "X")
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(Rules=rule("X", "1", "rateRule") + rule("X", "1")), "'X' is defined more than"),
        (
            document(Rules=rule("X", "1", "rateRule"), Reactions=reaction("r", {"X": 1}, {}, "1")),
            "follows a rule",
        ),
        (
            document(Species=species("X", constant=True), Rules=rule("X", "1", "rateRule")),
            "constant, but has a rate rule",
        ),
        (document(Rules=f"<algebraicRule>{mathml('X')}</algebraicRule>"), "algebraic rule"),
        (document(Constraints=f"<constraint>{mathml('X > 1')}</constraint>"), "constraint"),
        (document(Events=event("true", X="1", extra=f"<delay>{mathml('1')}</delay>")), "delay"),
        (
            document(Events=event("true", X="1", extra=f"<priority>{mathml('1')}</priority>")),
            "priority",
        ),
        (document(Reactions=reaction("go", {"X": 1}, {}, "X", fast="true")), "fast reaction"),
        (document(Reactions=reaction("go", {"X": 1}, {}, "delay(X, 1)")), "function 'delay'"),
        (document(Reactions=reaction("go", {"X": 1}, {}, "arcsin(X)")), "function 'arcsin'"),
        (document(Reactions=reaction("go", {"X": 1}, {}, "Y")), "reaction 'go': unknown id 'Y'"),
        (document(Reactions=[DEATH, DEATH]), "'go' is defined more than once"),
        (document(Reactions=DEATH, Rules=rule("X", "1")), "follows a rule"),
        (document().replace(" level=", "\u00a0level="), "U.00A0 no-break space"),
        (document(Reactions=DEATH).replace("> X <", ">\u200bX<"), "U.200B zero width space"),
        (document().replace('"100"', '"1\u202f000"'), "U.202F narrow no-break space"),
        (document(Rules=rule("X", "1234")).replace("1234", "1\u00a0234"), "U.00A0 no-break"),
        (document(Rules=rule("X", "1234")).replace("1234", "1,5"), "'1,5' is not a number"),
        (document(Species=species("X", "")), "no initial amount"),
        (document(Parameters=parameter("k"), Rules=rule("cell", "k")), "'k' has no finite value"),
        (document(Parameters=parameter("k"), Rules=rule("k", "k + 1")), "cycle"),
        (
            document(FunctionDefinitions=function("f", "lambda(x, f(x))"), Rules=rule("X", "f(1)")),
            "call themselves",
        ),
        (document().replace('id="m"', 'id="m" conversionFactor="cell"'), "conversion factor"),
        (
            document().replace("<sbml", f"<sbml {COMP}").replace("</model>", "<comp:x/></model>"),
            "package 'comp'",
        ),
        (document().replace("</model>", "<a>" * 5000), "nested past the limit"),
        (document().replace(' compartment="cell"', ""), "line 2: this is not valid SBML"),
        (document()[:-20], "not valid XML"),
        ("<html/>", "not SBML"),
        (" ", "is empty"),
    ],
    ids=lambda item: "" if "<" in item else item,
)
def test_the_rest_is_refused_by_name(load, text, message):
    with pytest.raises(InputError, match=f"model.xml: .*{message}"):
        load(text)


def test_entities_are_never_followed(load, tmp_path):
    (tmp_path / "notes.txt").write_text("private")
    declared = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{tmp_path / "notes.txt"}">]><sbml'
    text = document().replace("<sbml", declared).replace("</model>", "<notes>&x;</notes></model>")
    with pytest.raises(InputError, match="DOCTYPE is not supported"):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_however_it_was_saved(load, encoding):
    text = document(Reactions=DEATH)
    assert load("\n" + text.replace("\n", "\r\n"), encoding) == load(text)


TIMES = np.array([0, 0.5, 1, 3])


def solved(model, **options):
    return simulate(model, times=TIMES, method="ode", **options).isel(run=0)


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-300)


def pair(first, second):
    start = 'initialConcentration="{}"'
    return [species(id, start.format(c), amount=False) for id, c in (("A", first), ("B", second))]


@pytest.mark.parametrize(("a", "b"), [(1.5e-4, 2e-5), (0.05, 0.7)])
def test_a_reversible_law_runs_either_way_under_ode(load, a, b):
    law = "cell * (0.9 * A - 0.3 * B)"
    model = load(
        Species=pair(a, b), Reactions=reaction("go", {"A": 1}, {"B": 1}, law, reversible="true")
    )
    run, settled = solved(model), (a + b) / 4
    expected = 2 * (settled + (a - settled) * np.exp(-1.2 * TIMES))
    assert run.A.values == close(expected) and run.B.values == close(2 * (a + b) - expected)
    assert run.go.values[1:] == close(-np.diff(expected)) and run.go.kind == "transition"
    assert list(run) == ["A", "B", "go"]


def test_a_law_that_is_negative_from_the_start_runs_backward(load):
    go = reaction("go", {"A": 1}, {"B": 1}, "A - 5", reversible="true")
    assert solved(load(Species=pair(1, 9), Reactions=go)).A.values == close(
        10 - 8 * np.exp(-TIMES / 2)
    )


def test_second_order_laws_use_concentrations_and_the_size(load):
    go = reaction("go", {"A": 2}, {"B": 3}, "cell * 0.7 * A^2")
    run = solved(load(Species=pair(0.35, 0), Reactions=go), parameters={"cell": 0.3})
    left = 0.35 / (1 + 2 * 0.7 * 0.35 * TIMES)
    assert run.A.values == close(0.3 * left) and run.B.values == close(0.3 * 1.5 * (0.35 - left))


def test_fractional_stoichiometry(load):
    model = load(Species=pair(2, 0), Reactions=reaction("go", {"A": 0.3}, {"B": 2}, "cell * A"))
    run, left = solved(model), 4 * np.exp(-0.3 * TIMES)
    assert run.A.values == close(left) and run.B.values == close((4 - left) * 2 / 0.3)
    with pytest.raises(InputError, match=r"fractional stoichiometry.*use 'ode'"):
        simulate(model, until=1)


def test_level_2_stoichiometry_math_between_compartments(load):
    model = load(
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfCompartments><compartment id="in" size="0.4"/><compartment id="out" size="3"/>'
        '</listOfCompartments><listOfSpecies><species id="A" compartment="in" initialAmount="0.1"/>'
        '<species id="B" compartment="out" initialConcentration="0.5"/></listOfSpecies>'
        '<listOfReactions><reaction id="go"><listOfReactants><speciesReference species="A"/>'
        '</listOfReactants><listOfProducts><speciesReference species="B"><stoichiometryMath>'
        f"{mathml('2 * time')}</stoichiometryMath></speciesReference></listOfProducts>"
        f"<kineticLaw>{mathml('0.4 * A')}</kineticLaw></reaction></listOfReactions></model></sbml>"
    )
    run = solved(model)
    assert run.A.values == close(0.1 * np.exp(-TIMES))
    assert run.B.values == close(1.5 + 0.2 * (1 - (1 + TIMES) * np.exp(-TIMES)))


def test_amounts_in_moles_are_not_rounded_to_nothing(load):
    model = load(Species=species("X", 'initialAmount="1.5e-15"'), Reactions=DEATH)
    with pytest.raises(InputError, match=r"1\.5e-15 is not a whole number"):
        simulate(model, until=1)
    with pytest.warns(SimcoreWarning, match=r"--tolerance. [12]e-17"):
        solved(model)
    assert solved(model, tolerance=1e-17).X.values == close(1.5e-15 * np.exp(-TIMES))


@pytest.mark.parametrize("start", ["0.5", "2"])
def test_the_commands_take_the_method_that_the_refusal_names(tmp_path, capsys, start):
    (path := tmp_path / "m.xml").write_text(
        document(
            Species=species("X", f'initialAmount="{start}"'),
            Reactions=reaction("go", {}, {"X": 1}, "1 - X", reversible="true"),
        ),
        encoding="utf-8",
    )

    def cli(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments)])
        return stop.value.code, capsys.readouterr().err

    run = ("run", path, "--until", 1, "--jobs", 1, "--out", tmp_path / "r.h5")
    code, message = cli(*run)
    assert code == 2 and "'ode'" in message
    assert cli("check", path) == cli("check", path, "--method", "ode")
    assert cli("check", path)[0] == 0
    assert cli("check", path, "--method", "exact")[0] == 2
    assert cli(*run, "--method", "ode")[0] == 0
    with open_results(tmp_path / "r.h5") as results:
        assert results.X.values.ravel()[-1] == close(1 + (float(start) - 1) / math.e)


def by_day(model, **settings):
    return simulate(model, **{"method": "ode", "until": 3, **settings}).isel(run=0)


def test_rate_rules_alone_make_a_model(load):
    model = load(
        Species=[],
        Parameters=[parameter("x", 1), parameter("v"), parameter("w", 2), parameter("twice")],
        InitialAssignments=[initially("v", "w * x"), initially("twice", "2 * v")],
        Rules=[rule("x", "v", "rateRule"), rule("v", "-w^2 * x + 0 * twice", "rateRule")],
    )
    for method in ("ode", "tau"):
        found = by_day(model, method=method, parameters={"x_initial": 3})
        angle = 2 * found.time.values
        np.testing.assert_allclose(found.x, 3 * (np.cos(angle) + np.sin(angle)), rtol=1e-5)
    with pytest.raises(InputError, match=r"levels.x: the method 'exact'"):
        simulate(model, until=1)


@pytest.mark.parametrize(
    ("size", "volumes"),
    [
        ("", [2, 2, 2, 2]),
        (rule("cell", "1", "rateRule"), [2, 3, 4, 5]),
        (rule("cell", "2 + time^2"), [2, 3, 6, 11]),
    ],
)
def test_the_rate_rule_of_a_concentration_in_a_compartment_that_grows(load, size, volumes):
    model = load(
        Species=[
            species("C", 'initialConcentration="5"', amount=False),
            species("A", 'initialAmount="0.5"', boundary=True),
            species("D", 'initialConcentration="5"', amount=False),
        ],
        Rules=[rule("C", "-C", "rateRule"), rule("A", "D * cell", "rateRule"), size],
        Events=event("time >= 1.5", C="C + 1"),
    )
    found, time = by_day(model), np.arange(4)
    concentration = 5 * np.exp(-time) + (time > 1.5) * np.exp(1.5 - time)
    np.testing.assert_allclose(found.C, concentration * volumes, rtol=1e-6)
    np.testing.assert_allclose(found.A, 0.5 + 10 * time, rtol=1e-6)
    np.testing.assert_allclose(found.D, 10)


def test_a_rate_rule_drives_a_random_reaction(load):
    model = load(
        Parameters=parameter("k", 0.1),
        Rules=rule("k", "0.2", "rateRule"),
        Reactions=reaction("decay", {"X": 1}, {}, "k * X", reversible="true"),
    )
    left = np.exp(-0.1 * 3 - 0.1 * 3**2)
    assert by_day(model).X[-1] == pytest.approx(100 * left, rel=1e-6)
    runs = simulate(model, method="tau", until=3, runs=400, seed=1)
    assert_mean(runs.X[:, -1], 100 * left, variance=100 * left * (1 - left))
