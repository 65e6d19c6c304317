"""Whole-process times, and the time that compiling takes."""

import itertools
import os
import shutil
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
CHAIN = """
import simcore, time, workloads
simcore.simulate(workloads.chain(3), until=1)
began = time.process_time()
simcore.simulate(workloads.chain({}, {}), until=1)
print(time.process_time() - began)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        variables = {**os.environ, "SIMCORE_CACHE_DIR": f"{folder}/cache"}
        variables["PYTHONPATH"] = os.pathsep.join([str(HERE), *sys.path])
        edits = itertools.count(1001)

        def call(*command: object) -> bytes:
            arguments = list(map(str, command))
            return subprocess.run(
                arguments, cwd=HERE, env=variables, check=True, capture_output=True
            ).stdout

        def run(model: object) -> None:
            call(SIMCORE, "run", model, "--runs", 100, "--out", f"{folder}/out.h5", "--overwrite")

        def run_edited() -> None:
            path = Path(folder, "edited.toml")
            path.write_text(EDITED.format(next(edits)))
            run(path)

        def run_first() -> None:
            shutil.rmtree(variables["SIMCORE_CACHE_DIR"], ignore_errors=True)
            run("sir")

        def run_chain() -> None:
            path = Path(folder, "chain.py")
            path.write_text(f"import workloads\nmodel = workloads.chain(45, {next(edits)})")
            run(path)

        def stratified(regions: int, ages: int) -> None:
            call(sys.executable, "-c", STRATIFIED.format(regions, ages, next(edits)))

        imports = partial(call, sys.executable, "-c", "import numba, xarray, h5py")
        build = "import peers, workloads; peers.gillespy2(workloads.SIR_SMALL, 100)()"
        builds = partial(call, sys.executable, "-c", build)
        importing, building = "importing Numba, xarray and h5py", "GillesPy2 building its solver"
        pairs = [
            ("The first run ever, with an empty cache", run_first, importing, imports),
            ("`simcore run sir --runs 100`", partial(run, "sir"), importing, imports),
            ("The same, after an edit to a rate", run_edited, building, builds),
            ("The same, for a new model of 45 transitions", run_chain, importing, imports),
            ("`simcore --help`", partial(call, SIMCORE, "--help"), importing, imports),
            (
                "400 regions by 9 ages, after an edit",
                partial(stratified, 400, 9),
                "2 by 2",
                partial(stratified, 2, 2),
            ),
        ]
        rows = []
        for name, ours, against, theirs in pairs:
            (our_time, _), (their_time, _) = side_by_side(ours, theirs)
            times = f"{our_time:.2f}", against, f"{their_time:.2f}"
            rows.append([name, *times, f"{our_time / their_time:.2f}x"])
        print_table(["Whole process", "Seconds", "Against", "Seconds", "Ratio"], rows)
        rows = []
        for size in (20, 60, 200, 600):
            script = partial(CHAIN.format, size)
            times = [float(call(sys.executable, "-c", script(next(edits)))) for _ in range(3)]
            rows.append([size, f"{min(times):.2f}", f"{min(times) / size * 1000:.0f}"])
        print_table(["A new model's transitions", "Seconds", "ms for each"], rows)


if __name__ == "__main__":
    main()
