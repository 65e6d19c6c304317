"""One epidemic has one R0, however its model is written."""

import random
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from simcore import Model, SimcoreWarning
from simcore._internals import Settings
from simcore.analysis import growth_rate, reproduction_number

AGES = ("young", "old")
CONTACTS = np.array([[1.5, 0.5], [0.4, 0.9]])
SIZES = {"S": (500, 300), "V": (90, 140), "E": (3, 1), "I": (2, 5), "A": (1, 0), "H": (4, 2)}
SIZES |= {"R": (100, 350), "X": (4000, 900), "Y": (30, 10), "Z": (20, 5)}


@dataclass(frozen=True)
class Epidemic:
    """What is modelled. X, Y and Z are susceptible, latent and infectious vectors."""

    beta: float
    ages: bool
    latent: bool
    silent: bool
    waning: bool
    vital: bool
    vaccine: bool
    vector: bool
    fear: bool

    @property
    def people(self):
        return "SIHR" + "E" * self.latent + "A" * (self.latent and self.silent) + "V" * self.vaccine

    def expected(self):
        """R0 by hand, for one age."""
        mu, total = 0.01 * self.vital, sum(SIZES[c][0] for c in self.people)
        protected = 0.7 * SIZES["V"][0] * self.vaccine
        if self.vaccine:  # the infected return in proportion
            protected *= total / (SIZES["S"][0] + SIZES["V"][0])
        number = self.beta * CONTACTS[0, 0] * (1 - protected / total)
        infectious = 1 / (0.25 + mu)
        if self.latent:
            share = 0.7 if self.silent else 1
            infectious = 0.5 / (0.5 + mu) * (share * infectious + (1 - share) * 0.5 / (0.4 + mu))
        bites = 0.2 * 4050 / total * (0.1 / 0.25) / 0.15 if self.vector else 1
        return number * infectious * bites


class Writer:
    """Writes an epidemic's model. With no seed, it does so in the plainest way."""

    def __init__(self, epidemic, seed=None, dwells=True):
        self.epidemic, self.plain, self.random = epidemic, seed is None, random.Random(seed)
        self.dwells = dwells
        self.strata = epidemic.ages and self.pick(True, False)
        self.ages = [None] if self.strata else range(1 + epidemic.ages)
        self.counts, self.transitions, self.derived, self.counters = {}, [], {}, []
        self.parameters = {"beta": epidemic.beta, "nothing": 0}
        self.parameters["visits"] = {"at": [0, 5], "values": [0.002, 0.5]}
        self.population = self.pick("constant", "derived", "inline")
        for age in self.ages:
            self.write_people(age)
            if epidemic.vector:
                self.write_vectors(age)

    def pick(self, *options):
        return options[0] if self.plain else self.random.choice(options)

    def mixed(self, items):
        return list(items) if self.plain else self.random.sample(list(items), len(items))

    def add(self, *terms):
        return f"({' + '.join(self.mixed(terms))})"

    def times(self, *factors):
        return " * ".join(self.mixed([f"({factor})" for factor in factors]))

    def of(self, name, age):
        return name if age is None else f"{name}{age}"

    def size(self, age):
        name, people = self.of("N", age), self.epidemic.people
        if self.population == "constant":
            sizes = [sum(SIZES[c][each] for c in people) for each in (0, 1)]
            self.parameters[name] = {"over": "age", "value": sizes} if age is None else sizes[age]
            return name
        total = self.add(*(self.of(c, age) for c in people))
        if self.population == "inline":
            return total
        self.derived[name] = total
        return name

    def counter(self, start):
        self.counters.append(name := f"{self.pick('Count', 'tally')}{len(self.counters)}")
        self.counts[name] = start
        return name

    def flow(self, source, target, hazard, **more):
        if target and not more.get("move") and self.pick(False, False, True):
            # Where the population is a bare number, its size tells a counter from the recovered.
            target = self.add(target, self.counter(self.pick(0, 7, 900)))[1:-1]
        kind = {"hazard": hazard}
        if self.pick(False, True):
            kind = {"rate": self.times(hazard, source)}
        self.transitions.append({"from": source, "to": target, **kind, **more})

    def declare(self, names, age):
        for name in names:
            self.counts[self.of(name, age)] = list(SIZES[name]) if age is None else SIZES[name][age]

    def prevalence(self, age, carriers):
        size, terms = self.size(age), [self.times(w, self.of(c, age)) for c, w in carriers.items()]
        if self.population != "constant" and carriers == {"I": 1} and self.pick(False, True):
            others = [self.of(c, age) for c in self.epidemic.people if c != "I"]
            terms = [f"({' - '.join([size, *others])})"]
        terms += self.pick([], [], [self.times("nothing", self.of("R", age))])
        terms += self.pick([], [], ["2"], [self.times(1e-3, size)], [self.times("visits", size)])
        if self.pick(False, True):
            return self.add(*(f"{term} / {size}" for term in terms))
        return f"{self.add(*terms)} / {size}"

    def write_people(self, age):
        e, of = self.epidemic, lambda name: self.of(name, age)
        self.declare(e.people, age)
        self.infectious = {"I": 1} | ({"A": 0.5} if "A" in e.people else {})
        carriers = {"Z": 1} if e.vector else self.infectious
        if age is None:
            self.parameters["M"] = {"over": ["age", "age"], "value": CONTACTS}
            met = f"mix(M, {self.prevalence(age, carriers)})"
        else:
            met = self.add(
                *(self.times(CONTACTS[age, j], self.prevalence(j, carriers)) for j in self.ages)
            )
        factors = ["beta", met, *[f"exp(-0.01 * {of('H')})"] * e.fear]
        seen = self.counter(self.pick(0, 40)) if self.pick(False, True) else None
        if seen:  # read by the rate, and without effect while it is 0
            forms = ("exp(-0.01 * {})", "1 + 0.02 * {}", "1 / (1 + {})", "max(0, 1 - {} / 5000)")
            factors.append(self.pick(*forms).format(seen))
        entry = of("E" if e.latent else "I")
        for source, risk in {"S": 1, **({"V": 0.3} if e.vaccine else {})}.items():
            force = self.times(risk, *factors)
            force = self.pick(force, force, self.add(force, "visits"))
            target = self.add(entry, seen)[1:-1] if seen else entry
            self.flow(of(source), target, force, infection=True)
        marked = self.pick(False, True)
        match self.pick(None, "spillover", "arrivals"):
            case "spillover":
                self.flow(of("S"), self.pick(entry, of("I")), "visits", infection=marked)
            case "arrivals":
                rate = self.pick(0.3, "visits", f"1e-3 * {self.size(age)}", f"1e-3 * {of('S')}")
                self.transitions.append({"to": of("I"), "rate": rate, "infection": marked})
        if e.latent:
            self.wait(of("E"), {of("I"): 0.7, of("A"): 0.3} if e.silent else {of("I"): 1}, 0.5)
        if "A" in e.people:
            self.wait(of("A"), {of("R"): 1}, 0.4)
        self.wait(of("I"), {of("R"): 0.9, of("H"): 0.1}, 0.25)
        self.wait(of("H"), {of("R"): 1}, 0.1)
        if self.pick(False, False, True):
            self.flow(of("R"), of("I"), "nothing")
        if e.waning:
            self.flow(of("R"), of("S"), 0.02)
        if e.vaccine:
            self.flow(of("S"), of("V"), 0.03)
        if e.vital:
            self.transitions.append({"to": of("S"), "rate": self.times(0.01, self.size(age))})
            for name in e.people:
                self.flow(of(name), None, 0.01)
        for name in e.people * (e.ages and e.vital and age != 1):
            self.flow(of(name), self.of(name, age if age is None else 1), 0.05, **self.ageing)

    @property
    def ageing(self):
        return {"move": "age"} if self.strata else {}

    def wait(self, source, shares, rate):
        if self.dwells and self.pick(False, False, True):
            law = self.pick(f"exponential(rate={rate})", f"gamma(mean=1 / {rate}, shape=1)")
            branches = {name: shares[name] for name in self.mixed(shares)}
            self.transitions.append({"from": source, "to": branches, "dwell": law})
            return
        for target, share in shares.items():
            self.flow(source, target, share * rate)

    def write_vectors(self, age):
        x, y, z = (self.of(name, age) for name in "XYZ")
        self.declare("XYZ", age)
        self.flow(x, y, self.times(0.2, self.prevalence(age, self.infectious)))
        self.wait(y, {z: 1}, 0.1)
        self.transitions.append({"to": x, "rate": self.pick(600, f"0.15 * {self.add(x, y, z)}")})
        for name in (x, y, z):
            self.flow(name, None, 0.15)

    def model(self):
        observations = {f"seen{n}": f"poisson({c} + 1)" for n, c in enumerate(self.counters[:1])}
        return Model(
            {name: self.counts[name] for name in self.mixed(self.counts)},
            {f"flow{n}": each for n, each in enumerate(self.mixed(self.transitions))},
            parameters=self.parameters,
            derived=self.derived,
            strata={"age": AGES} if self.strata else {},
            observations=observations,
        )

    def midway(self):
        """Results that hold the initial state, with its infected and immune, as an output."""
        model, dims = self.model(), ("run", "time", *["age"] * self.strata)
        shape = (1, 1, *[2] * self.strata)
        state = self.counts | dict.fromkeys(self.counters, 0)
        results = xr.Dataset(
            {
                n: (dims, np.broadcast_to(c, shape), {"kind": "compartment"})
                for n, c in state.items()
            },
            coords={"run": [0], "time": [0.0], **({"age": list(AGES)} if self.strata else {})},
        )
        results.encoding.update(model=model, settings=Settings(times=(0.0,)))
        return results


EPIDEMICS = st.builds(Epidemic, st.floats(0.05, 1.5), *[st.booleans()] * 8)
SEEDS = st.integers(0, 10**6)


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-9)


@settings(max_examples=25)
@given(EPIDEMICS)
def test_the_plain_spelling_has_the_number_worked_out_by_hand(epidemic):
    epidemic = replace(epidemic, ages=False)
    assert reproduction_number(Writer(epidemic).model()) == close(epidemic.expected())


@settings(max_examples=60)
@given(EPIDEMICS, SEEDS)
def test_every_spelling_has_the_same_r0_and_growth(epidemic, seed):
    plain, other = Writer(epidemic).model(), Writer(epidemic, seed).model()
    assert reproduction_number(other) == close(reproduction_number(plain))
    assert growth_rate(other) == close(growth_rate(plain))


@settings(max_examples=25)
@given(EPIDEMICS, SEEDS)
def test_and_the_same_effective_number(epidemic, seed):
    plain, other = Writer(epidemic).midway(), Writer(epidemic, seed).midway()
    assert reproduction_number(other).item() == close(reproduction_number(plain).item())


@settings(max_examples=25)
@given(EPIDEMICS, SEEDS)
def test_and_the_same_number_in_steps(epidemic, seed):
    plain, other = Writer(epidemic).model(), Writer(epidemic, seed, dwells=False).model()
    assert reproduction_number(other, dt=0.5) == close(reproduction_number(plain, dt=0.5))


def sir(counts=None, derived=None, **changes):
    """R0 is 2."""
    usual = {
        "infection": {"from": "S", "to": "I", "hazard": "0.5 * I / 1000", "infection": True},
        "recovery": {"from": "I", "to": "R", "hazard": 0.25},
    }
    for name, change in changes.items():
        usual[name] = usual.get(name, {}) | change
    return Model({"S": 599, "I": 1, "R": 400} | (counts or {}), usual, derived=derived)


@pytest.mark.parametrize(
    "model",
    [
        sir({"C": 0}, infection={"to": "C + I"}),
        sir(infection={"hazard": "max(I / 2000, 1e-6)"}),
        sir(infection={"hazard": "I / 2000 + where(I == 0, 0.01, 0)"}),
        sir(
            infection={
                "from": None,
                "hazard": None,
                "rate": "I * (1000 - I - R) / 2000 + (1000 - I - R) / 9",
            }
        ),
        sir({"C": 401}, {"N": "S + C"}, infection={"to": "I + C", "hazard": "0.5 * I / N"}),
        sir({"C": 900}, recovery={"to": "C + R"}, fading={"from": "C", "hazard": 0.1}),
        sir({"C": 50}, tally={"to": "C", "rate": "I"}, infection={"hazard": "I / (2000 + C)"}),
        sir({"Abroad": 5000}, visits={"from": "Abroad", "to": "I", "hazard": 1, "infection": True}),
        sir({"B": 0}, boosting={"from": "R", "to": "B", "hazard": "I / 1000"}),
        sir(
            {"H": 0, "Beds": 5000},
            recovery={"from": "I + Beds", "to": "H", "hazard": None, "rate": "I * Beds / 20000"},
            leaving={"from": "H", "to": "Beds + R", "hazard": 1},
        ),
        sir(
            {"W": 30},
            infection={"from": "W + S", "hazard": None, "rate": "S * W / 1000"},
            shedding={"to": "W", "rate": "I"},
            decay={"from": "W", "hazard": 1},
        ),
        sir(
            {"E": 0, "A": 0},
            infection={"to": "E", "hazard": "0.25 * (A + I + 1) / 1000"},
            onset={"from": "E", "to": "A", "hazard": 1},
            progress={"from": "A", "to": "I", "hazard": 0.25},
            again={"from": "A", "to": "I", "hazard": "I / 1000", "infection": True},
        ),
        sir(
            infection={"from": None, "hazard": None, "rate": "(1000 - I - R) * (I + 3) / 2000"},
        ),
    ],
)
def test_imports_counters_stocks_and_agents_change_nothing(model):
    assert reproduction_number(model) == close(2)


@pytest.mark.parametrize("target", ["R + C", "C + R"])
def test_a_counter_that_nothing_tells_from_the_recovered_gets_a_warning(target):
    changes = {"infection": {"hazard": "0.0005 * I"}, "recovery": {"to": target}}
    with pytest.warns(SimcoreWarning, match="which of C, R holds individuals"):
        assert reproduction_number(sir({"C": 0}, **changes)) == close(2)
    with warnings.catch_warnings(action="error"):
        settled = sir({"C": 900}, {"everyone": "S + I + R"}, **changes)
        assert reproduction_number(settled) == close(2)
