import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from methods import last, run

from simcore import Event, InputError, Model, Transition
from simcore._codegen.emit import PREAMBLE
from simcore._codegen.lockstep import lockstep_source
from simcore._codegen.plan import Plan
from simcore._expressions.parser import MAX_LENGTH, MAX_NESTING

MEANINGS = {
    "1 + x * 3 - 4 / 8": 6.5,
    "-x^2": -4,
    "x^3^2": 512,
    "x ** -1 * 3": 1.5,
    "1_000 + .5 + 1e-1 + x": 1002.6,
    "-7 % x + mod(7.5, -x)": 0.5,
    "1 < x < 3": 1,
    "3 > x > 2": 0,
    "not x < 1 and 0 or x == 2": 1,
    "(x != 2) + (x >= 2) + (x <= 1)": 1,
    "where(x - 2, 1 / 0, 5)": 5,
    "min(x, 3, 1) + max(x, 7) + clip(9, 0, x)": 10,
    "round(x + 0.5) + floor(-x / 3) + ceil(x / 3) + abs(-x) + sign(-x)": 3,
    "log(x) + log2(x) + log10(x) + log1p(x)": math.log(6) + 1 + math.log10(2),
    "exp(x) + expm1(x) + sqrt(x) + pow(x, 0.5)": 2 * math.exp(2) - 1 + 2 * math.sqrt(2),
    "sin(x) + cos(pi * x) + tan(x)": math.sin(2) + 1 + math.tan(2),
    "sinh(x) + cosh(x) + tanh(x)": math.exp(2) + math.tanh(2),
    "logit(logistic(x)) + lgamma(x + 3)": 2 + math.log(24),
    "x − 1 × 3": -1,
}


def test_the_kernel_and_numpy_give_each_expression_its_meaning():
    texts = {f"e{index}": text for index, text in enumerate(MEANINGS)}
    model = Model(
        {"X": 0},
        parameters={"x": 2, **{f"set_{name}": 0 for name in texts}},
        derived=texts,
        events={"copy": Event(at=0, set={f"set_{name}": name for name in texts})},
    )
    results = run(model, until=0, record=[*texts, *model.parameters])
    for name, text in texts.items():
        for source in (name, f"set_{name}"):
            assert last(results, source)[0] == pytest.approx(MEANINGS[text], rel=1e-13), text


def with_rate(text, **sections):
    transitions = {"loss": Transition("X", hazard=text)}
    return Model({"X": 1}, transitions, parameters={"beta": 1}, **sections)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("betta * X", "transitions.loss: hazard: unknown name 'betta'. Did you mean 'beta'"),
        ("2 beta", "character 3.*Write '\\*' to multiply"),
        ("X > 1 && X < 3", "Write 'and'"),
        ("(X + 1", "expected '\\)' but found the end"),
        ("", "found the end"),
        ("expp(X)", "unknown function 'expp'. Did you mean 'exp'"),
        ("exp(X, 2)", "exp\\(\\) takes 1"),
        ("1e999", "not a finite number"),
        ("t > 2020-03-01", "no meaning until the model has a start"),
        ("__import__('os').system('true')", "found '.'"),
        ("1+" * MAX_LENGTH + "1", "the limit is 20,000"),
        ("(" * MAX_NESTING + "1" + ")" * MAX_NESTING, "limit of 100 levels"),
        ("-" * 5000 + "1", "limit of 100 levels"),
        ("total(" * 3000, "limit of 100 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_expressions_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        with_rate(text)


def test_long_sums_and_tall_towers_are_fine():
    Plan(with_rate("+".join(["X"] * 9000))._system)
    tower = {f"d{level}": f"d{level + 1} * d{level + 1}" for level in range(3000)}
    source = lockstep_source(Plan(with_rate("d0", derived={**tower, "d3000": "X"})._system))
    assert source.count("\n") < 3100


def test_a_cycle_is_spelt_out():
    with pytest.raises(InputError, match=r"cycle.*(a -> b -> c|b -> c -> a|c -> a -> b)"):
        with_rate("a", derived={"a": "b + 1", "b": "c", "c": "2 * a"})


PIECES = re.split(
    " ",
    "X beta t dt pi age C total mix where exp min and or not 'young' 1 0.5 1e3 2020-03-01 "
    '+ - * / ^ ** % < >= == != = ( ( ) ) [ ] , . ; # \\ "" lambda import \n',
)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_gives_harmless_source_or_a_clear_error(text):
    try:
        model = Model(
            {"X": 1},
            {"loss": Transition("X", hazard=text)},
            parameters={"beta": 1, "C": {"over": ["age", "age"], "value": 1}},
            strata={"age": ["young", "old"]},
            start="2020-01-01",
        )
    except InputError as error:
        assert str(error).startswith("transitions.loss: hazard: ")
    else:
        source = Plan(model._system).stages.source().removeprefix(PREAMBLE)
        code = compile(source, "", "exec").co_consts[0]
        assert not any(isinstance(constant, str) for constant in code.co_consts)
        assert set(code.co_names) <= {"range", "float", *re.findall(r"\w+", PREAMBLE)}
