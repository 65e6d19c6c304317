"""Whole-process times, and the time that compiling takes."""

import itertools
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import print_table, side_by_side

HERE = Path(__file__).resolve().parent
SIMCORE = Path(sys.executable).with_name("simcore")
EDITED = """
simulation = {{ until = 180 }}
parameters = {{ beta = 0.16, gamma = 0.077 }}
compartments = {{ S = 990, I = 10, R = 0 }}
transitions.infection = {{ from = "S", to = "I", hazard = "beta * I / {}" }}
transitions.recovery = {{ from = "I", to = "R", hazard = "gamma" }}
"""
STRATIFIED = """
import simcore, workloads
model = workloads.regions_by_ages({}, {})
recovery = simcore.Transition("I", "R", hazard=0.3 + {} * 1e-6)
simcore.simulate(model.replace(transitions={{**model.transitions, "recovery": recovery}}), until=0)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        variables = {**os.environ, "SIMCORE_CACHE_DIR": f"{folder}/cache"}
        edits = itertools.count(1001)

        def call(*command: object) -> None:
            arguments = list(map(str, command))
            subprocess.run(arguments, cwd=HERE, env=variables, check=True, capture_output=True)

        def run(model: object) -> None:
            call(SIMCORE, "run", model, "--runs", 100, "--out", f"{folder}/out.h5", "--overwrite")

        def run_edited() -> None:
            path = Path(folder, "edited.toml")
            path.write_text(EDITED.format(next(edits)))
            run(path)

        def stratified(regions: int, ages: int) -> None:
            call(sys.executable, "-c", STRATIFIED.format(regions, ages, next(edits)))

        imports = partial(call, sys.executable, "-c", "import numba, xarray, h5py")
        build = "import peers, workloads; peers.gillespy2(workloads.SIR_SMALL, 100)()"
        builds = partial(call, sys.executable, "-c", build)
        ((first, _),) = side_by_side(partial(run, "sir"), rounds=1)
        importing, building = "importing Numba, xarray and h5py", "GillesPy2 building its solver"
        pairs = [
            ("`simcore run sir --runs 100`", partial(run, "sir"), importing, imports),
            ("The same, after an edit to a rate", run_edited, building, builds),
            ("`simcore --help`", partial(call, SIMCORE, "--help"), importing, imports),
            (
                "400 regions by 9 ages, after an edit",
                partial(stratified, 400, 9),
                "2 by 2",
                partial(stratified, 2, 2),
            ),
        ]
        rows = [["The first run ever, with an empty cache", f"{first:.2f}", "", "", ""]]
        for name, ours, against, theirs in pairs:
            (our_time, _), (their_time, _) = side_by_side(ours, theirs)
            times = f"{our_time:.2f}", against, f"{their_time:.2f}"
            rows.append([name, *times, f"{our_time / their_time:.2f}x"])
    print_table(["Whole process", "Seconds", "Against", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    main()
