import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from master_equation import assert_follows, solve
from methods import run

from simcore import InputError, Model, Transition

NAMES = "ABC"
# Each law is written once for simcore and once for the master equation.
LAWS = {
    "1": lambda x: 1,
    "(1 + C)": lambda x: 1 + x[2],
    "A / (1 + B)": lambda x: x[0] / (1 + x[1]),
    "where(B > 1, 2, 0.1)": lambda x: 2 if x[1] > 1 else 0.1,
    "exp(-A / 3)": lambda x: np.exp(-x[0] / 3),
}


@st.composite
def reactions(draw):
    size = draw(st.integers(1, 2))
    side = st.lists(st.sampled_from(NAMES), min_size=size, max_size=size)
    return draw(side), draw(side), draw(st.floats(0.1, 2)), draw(st.sampled_from(sorted(LAWS)))


def ways(taken):
    return [(name, taken[:index].count(name)) for index, name in enumerate(taken)]


@settings(max_examples=12)
@given(st.lists(reactions(), min_size=2, max_size=4), st.tuples(*[st.integers(1, 4)] * 3))
def test_random_models_follow_the_master_equation_and_conserve_their_total(declared, initial):
    transitions, network = {}, []
    for index, (taken, given_back, constant, law) in enumerate(declared):
        factors = [f"max({name} - {before}, 0)" for name, before in ways(taken)]
        rate = " * ".join([repr(constant), law, *factors])
        transitions[f"r{index}"] = Transition("+".join(taken), "+".join(given_back), rate=rate)

        def propensity(x, taken=taken, constant=constant, law=law):
            return (
                constant * LAWS[law](x) * np.prod([x[NAMES.index(n)] - k for n, k in ways(taken)])
            )

        network.append(([given_back.count(n) - taken.count(n) for n in NAMES], propensity))
    model = Model(dict(zip(NAMES, initial, strict=True)), transitions)

    results = run(model, times=[0, 0.3], runs=20_000)
    states = np.stack([results[name].values[:, -1] for name in NAMES], axis=1)
    assert_follows(states, solve(initial, network, 0.3))

    large = {name: 300 * count for name, count in zip(NAMES, initial, strict=True)}
    for method in ("exact", "tau", "binomial", "ode"):
        try:
            results = run(
                model, method, dt=0.002, until=0.01, every=0.002, runs=8, parameters=large
            )
        except InputError as error:
            assert method == "binomial" and "several individuals at once" in str(error)
            continue
        counts = results[list(NAMES)].to_dataarray()
        assert (counts >= 0).all()
        np.testing.assert_allclose(counts.sum("variable"), sum(large.values()), rtol=1e-9)
