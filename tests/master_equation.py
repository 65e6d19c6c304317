"""Exact distributions of small reaction networks, independent of simcore."""

import numpy as np
from sampling import assert_frequencies
from scipy.sparse import dok_array
from scipy.sparse.linalg import expm_multiply


def solve(initial, reactions, time):
    """Return {state: probability}. A reaction is (change, function from state to rate)."""
    index, waiting, moves = {tuple(initial): 0}, [tuple(initial)], []
    while waiting:
        state = waiting.pop()
        for change, rate in reactions:
            if rate(state) > 0:
                target = tuple(np.add(state, change).tolist())
                if target not in index:
                    index[target] = len(index)
                    waiting.append(target)
                moves.append((index[state], index[target], rate(state)))
    generator = dok_array((len(index), len(index)))
    for source, target, rate in moves:
        generator[target, source] += rate
        generator[source, source] -= rate
    probabilities = expm_multiply(generator.tocsc() * time, np.eye(len(index))[0])
    return dict(zip(index, np.maximum(probabilities, 1e-300), strict=True))


def assert_follows(states, distribution):
    """`states` has a row for each run."""
    seen, counts = np.unique(states, axis=0, return_counts=True)
    found = dict(zip(map(tuple, seen.tolist()), counts, strict=True))
    assert found.keys() <= distribution.keys(), "an unreachable state was seen"
    assert_frequencies([found.get(state, 0) for state in distribution], list(distribution.values()))
