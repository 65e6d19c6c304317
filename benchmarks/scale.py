"""Ensembles at scale: peak memory, the cost of streaming to a file, and the gain from workers.

The comparison of workers is of wall times, so it needs two idle cores.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PARTS = ("memory", "strata", "streaming", "workers")
COUNTRY = """
simulation = {{ until = 365, method = "binomial", dt = 1, record = ["I", "infection"] }}
strata = {{ region = {regions}, age = 9 }}
compartments = {{ S = 20000, I = 2 }}
[transitions]
infection = {{ from = "S", to = "I", hazard = "total(I, age) / 7e5", infection = true }}
recovery = {{ from = "I", hazard = 0.2 }}
"""


def start(*arguments):
    command = [sys.executable, "-m", "simcore", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL)


def run(model, runs, out, *flags):
    flags = [f"--runs={runs}", "--seed=1", f"--out={out}", "--overwrite", "--quiet", *flags]
    return start("run", model, *flags)


def finish(process):
    """Wait for a command. Return the peak memory, in MB, of the largest of it and its workers."""
    return cost(process)[0]


def cost(process):
    """The same, and the seconds of processor time."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return megabytes, usage.ru_utime + usage.ru_stime


def memory(folder, scale, repeats):
    out, peaks = folder / "memory.h5", []
    finish(run("sir", 8, out))  # so that no compilation is measured
    for runs in (int(100_000 * scale), int(1_000_000 * scale)):
        stored, summarised = finish(run("sir", runs, out)), finish(start("summarize", out))
        peaks.append(max(stored, summarised))
        figure = f"{stored:.0f} MB, {summarised:.0f} MB"
        yield (
            f"sir-small, {runs:,} runs: largest process to store, to summarise",
            figure,
            "< 600 MB",
        )
    yield "Peak memory, for ten times the runs", f"{peaks[1] / peaks[0]:.2f}x", "<= 1.25x"


def strata(folder, scale, repeats):
    model, runs, sizes = folder / "country.toml", int(100 * scale), (40, 400)
    for regions in sizes:
        model.write_text(COUNTRY.format(regions=regions))
        finish(run(model, runs, folder / f"{regions}.h5", "--jobs=1"))
    whole = f"{8 * 2 * runs * 366 * 9 * sizes[1] / 1e6:,.0f} MB"
    yield f"400 regions by 9 ages, {runs:,} runs of a year: size if loaded whole", whole, ""
    for flags in ("--total", "--strata age", "--strata region", "--outcomes --strata region"):
        (_, few), (peak, many) = (
            cost(start("summarize", folder / f"{regions}.h5", *flags.split())) for regions in sizes
        )
        figure = f"{peak:.0f} MB, {many:.1f} s, {many / few:.1f}x"
        label = f"`summarize {flags}`: memory, CPU time, and that against 40 regions"
        yield label, figure, "< 600 MB, <= 10x"


def workers(folder, scale, repeats):
    def seconds(*jobs):
        began = time.perf_counter()
        for process in [run("seir", *job) for job in jobs]:
            finish(process)
        return time.perf_counter() - began

    runs, ratios = int(20_000 * scale), []
    seconds((8, folder / "a.h5"))
    for _ in range(repeats):
        apart = seconds(*[(runs, folder / name, "--jobs=1") for name in ("a.h5", "b.h5")])
        ratios.append(apart / seconds((2 * runs, folder / "a.h5", "--jobs=2")))
    label = f"seir-exact, {2 * runs:,} runs: speed of two workers against two processes"
    yield label, f"{statistics.median(ratios):.0%}", ">= 90%"


def streaming(folder, scale, repeats):
    # Imported late: a child's peak memory starts from its parent's.
    from simcore import simulate
    from simcore.runners import run_ensemble

    def seconds(function, runs, **options):
        began = time.process_time()
        function("seir", runs=runs, seed=1, **options).close()
        return time.process_time() - began

    def ratio(runs):
        options = {"out": folder / "streamed.h5", "jobs": 1, "overwrite": True}
        return seconds(run_ensemble, runs, **options) / seconds(simulate, runs)

    runs = int(10_000 * scale)
    ratio(8)
    extra = statistics.median(ratio(runs) for _ in range(repeats)) - 1
    yield f"seir-exact, {runs:,} runs: CPU time added by streaming", f"{extra:.1%}", "<= 15%"


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="measure one of these")
    parser.add_argument("--scale", type=float, default=1, help="multiply the numbers of runs")
    parser.add_argument("--repeats", type=int, default=3, help="pairs behind each median")
    options = parser.parse_args(arguments)
    print("| Measure | Result | Target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for part in (memory, strata, workers, streaming):
            if options.only in (None, part.__name__):
                for row in part(Path(folder), options.scale, options.repeats):
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
