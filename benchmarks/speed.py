"""Simulation speed against peers: one core, warm cache, public API, output included.

Exits with 1 if a peer's results disagree with ours. Arguments choose workloads by name.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import peers
from measure import print_table, side_by_side
from workloads import SEIR, SIR_SMALL, VILAR, seir_model

from simcore import Model, simulate

STEADY, LARGE = seir_model(), seir_model(3_000_000, 365)
SEASONAL = seir_model(contact="1 + 0.2 * cos(2 * pi * (t - 150) / 365)")


def ours(model: Model, runs: int, **settings: Any) -> Any:
    return partial(simulate, model, runs=runs, seed=1, **settings)


# The workload, our work, the species compared, the peer, and what prepares the peer's work.
CONTESTS = [
    ("seir-exact", ours(STEADY, 1000), "R", "rebop", partial(peers.rebop, SEIR, 100)),
    ("seir-exact", ours(STEADY, 1000), "R", "GillesPy2", partial(peers.gillespy2, SEIR, 40)),
    ("single-run", ours(STEADY, 1), "R", "rebop", partial(peers.rebop, SEIR, 20)),
    ("vilar", ours(VILAR.model(), 96), "C", "rebop", partial(peers.rebop, VILAR, 20)),
    (
        "sir-small",
        ours(SIR_SMALL.model(), 10_000),
        "R",
        "Numba loop",
        partial(peers.numba_loop, 10_000),
    ),
    (
        "seir-binomial",
        ours(LARGE, 10_000, method="binomial", dt=0.25),
        "R",
        "NumPy loop",
        partial(peers.numpy_steps, 10_000, 3_000_000, 365, 4),
    ),
]
disagreements: list[str] = []


def against_peers(chosen: list[str]) -> Iterator[list[str]]:
    for name, work, species, peer, prepare in CONTESTS:
        if chosen and name not in chosen:
            continue
        work(runs=1)
        (our_time, results), (their_time, theirs) = side_by_side(work, prepare())
        final = results[species].values[:, -1]
        spread = max(final, theirs, key=len).var(ddof=1)
        gap = (final.mean() - theirs.mean()) / np.sqrt(spread * (1 / len(final) + 1 / len(theirs)))
        if abs(gap) > 4:
            disagreements.append(f"{name} disagrees with {peer}")
        each, their_each = 1000 * our_time / len(final), 1000 * their_time / len(theirs)
        yield [
            name,
            peer,
            f"{each:.3g}",
            f"{their_each:.3g}",
            f"{their_each / each:.1f}x",
            f"{gap:+.1f}",
        ]


def against_ourselves() -> Iterator[list[str]]:
    def events(results: Any) -> float:
        return float((results.infection + results.onset + results.recovery).sum())

    (steady, plain), (seasonal, waves) = side_by_side(ours(STEADY, 1000), ours(SEASONAL, 1000))
    each_event = (seasonal / events(waves)) / (steady / events(plain))
    yield [
        "seir-exact, seasonal against constant",
        f"{seasonal / steady:.2f}x the time ({each_event:.2f}x for each event)",
    ]

    (exact_time, exact), (tau_time, tau) = side_by_side(
        ours(LARGE, 64), ours(LARGE, 4000, method="tau")
    )
    size = tau.R.values[:, -1].mean() / exact.R.values[:, -1].mean() - 1
    peak = tau.I.values.max(axis=1).mean() / exact.I.values.max(axis=1).mean() - 1
    if abs(size) > 0.01 or abs(peak) > 0.02:
        disagreements.append("tau disagrees with exact")
    speed = (exact_time / 64) / (tau_time / 4000)
    yield [
        "seir-binomial's model, `tau` against `exact`",
        f"{speed:.0f}x as fast; final size {size:+.2%}, peak {peak:+.2%}",
    ]


def main() -> None:
    chosen = sys.argv[1:]
    header = ["Workload", "Peer", "Ours, ms a run", "Peer, ms a run", "Speed-up", "Gap in s.e."]
    print_table(header, against_peers(chosen))
    if not chosen or "ourselves" in chosen:
        print_table(["Comparison", "Result"], against_ourselves())
    sys.exit("; ".join(disagreements) or None)


if __name__ == "__main__":
    main()
