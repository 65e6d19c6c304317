"""People: against EoN and epiworldpy, small outbreaks in a large population, a town, and size.

One core, warm cache, through `simulate` with daily outputs. Networks are built before the clock
starts, for the peers too, unless a row says otherwise. Exits with 1 if the final sizes disagree.
"""

import argparse
import resource
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np
from measure import print_table, side_by_side

from simcore import Model, simulate

PEOPLE, EDGE_RATE, RECOVERY, DAYS, RUNS = 100_000, 0.06, 0.2, 120, 10
LARGE = 10_000_000


def sir(people: Any, layer: Any, first: int, hazard: str = "", **sections: Any) -> Model:
    size = people["count"]
    return Model(
        {"S": size - first, "I": first, "R": 0},
        {
            "infection": {"from": "S", "to": "I", "hazard": hazard or f"{EDGE_RATE} * mix(net, I)"},
            "recovery": {"from": "I", "to": "R", "hazard": RECOVERY},
        },
        people=people,
        contacts={"net": layer},
        **sections,
    )


def random_edges(people: int) -> np.ndarray:
    """Five for each person, less the few loops and repeats."""
    random = np.random.default_rng(1)
    pairs = np.sort(random.integers(people, size=(5 * people, 2), dtype=np.int32), axis=1)
    keys = pairs[pairs[:, 0] != pairs[:, 1]].view(np.int64).ravel()
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])].view(np.int32).reshape(-1, 2)


def final_size(model: Model, runs: int, until: float = DAYS) -> float:
    results = simulate(model, runs=runs, until=until, seed=1)
    return float(results.infection.sum() / runs + results.I[0, 0])


def against_peers() -> bool:
    import EoN
    import networkx
    from epiworldpy.epimodels import ModelSIR

    edges = random_edges(PEOPLE)
    graph = networkx.empty_graph(PEOPLE)
    graph.add_edges_from(edges.tolist())
    # In daily steps, with the chances that give an edge the same chance of ever transmitting.
    stepped = ModelSIR(
        "x", 100 / PEOPLE, EDGE_RATE / (1 - RECOVERY + EDGE_RATE) * (1 - RECOVERY), RECOVERY
    )
    stepped.verbose_off()
    stepped.agents_from_edgelist(*edges.T.tolist(), PEOPLE, False)

    def eon() -> float:
        return EoN.fast_SIR(graph, EDGE_RATE, RECOVERY, rho=100 / PEOPLE)[3][-1]

    def epiworld() -> float:
        stepped.run(DAYS, 1)
        return PEOPLE - stepped.get_agents_states().count(0)

    given, drawn = (
        sir({"count": PEOPLE}, layer, 100) for layer in (edges, {"degree": "poisson(10)"})
    )
    ours = [partial(final_size, model, RUNS) for model in (given, drawn)]
    for work in ours:
        work()
    found = side_by_side(*ours, eon, epiworld)
    times = [seconds / runs for (seconds, _), runs in zip(found, (RUNS, RUNS, 1, 1), strict=True)]
    names = [
        "simcore",
        "simcore, drawing each run's network",
        "EoN's fast_SIR",
        "epiworldpy, daily steps",
    ]
    print_table(
        ["network", "ms a run", "Times simcore's", "Final size"],
        (
            [name, f"{1000 * seconds:,.0f}", f"{seconds / times[0]:.3g}", f"{size:,.0f}"]
            for name, seconds, (_, size) in zip(names, times, found, strict=True)
        ),
    )
    # One run's final size has a standard deviation of about 200.
    return abs(found[0][1] - found[2][1]) < 4 * 210


def small_outbreaks_and_town() -> None:
    def outbreaks(people: int) -> Model:
        traits = {"spread": "gamma(mean=1, shape=0.5)"}
        hazard = "0.0235 * mix(net, spread * I)"
        return sir(
            {"count": people, "seed": 1}, {"degree": "poisson(10)"}, 1, hazard, traits=traits
        )

    works = {
        f"10,000 outbreaks among {people:,}": partial(final_size, outbreaks(people), 10_000)
        for people in (1_000_000, 10_000)
    }
    rows = []
    for name, work in works.items():
        work()
        ((seconds, size),) = side_by_side(work)
        rows.append([name, f"{seconds:.2f}", f"{size:.1f}"])
    town = partial(simulate, "town", runs=1, until=180, seed=1)
    town()
    ((seconds, results),) = side_by_side(town)
    rows.append(["One run of the town", f"{seconds:.2f}", f"{int(results.infection.sum()):,}"])
    print_table(["Workload", "Seconds", "Infections a run"], rows)


def one_large_run(kind: str) -> None:
    began = time.process_time()
    layer = random_edges(LARGE) if kind == "given" else {"degree": "poisson(10)"}
    size = final_size(sir({"count": LARGE}, layer, 100), 1, 150)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"{time.process_time() - began:.0f} {peak / 1e9:.1f} {size:,.0f}")


def large() -> None:
    """Each in a process of its own, with the making of the network included."""
    rows = []
    for kind in ("drawn", "given"):
        command = [sys.executable, __file__, "--one", kind]
        figures = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        rows.append([f"Network {kind}", *figures.split()])
    print_table(["Ten million people", "Seconds", "Peak GB", "Final size"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--one", choices=["drawn", "given"], help=argparse.SUPPRESS)
    if kind := parser.parse_args().one:
        one_large_run(kind)
        sys.exit()
    agree = against_peers()
    small_outbreaks_and_town()
    large()
    sys.exit(not agree)
