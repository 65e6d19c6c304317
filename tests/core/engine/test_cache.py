"""The cache, and the processor, must never stop a run or change an answer."""

import math
import os
import re
import subprocess
import sys
import time
import uuid

import pytest
from compiled import compiled
from llvmlite import binding

from simcore import SimcoreError
from simcore._compiler import native, runtime, waiting

SCRIPT = """
import hashlib, sys
from simcore import simulate
from simcore.models.sir import model
digest = hashlib.sha256()
def add(model, **settings):
    digest.update(simulate(model, runs=20, seed=1, **settings).to_dataarray().values.tobytes())
{}
print(digest.hexdigest(), "numba" in sys.modules)
"""
EVERY_SOLVER = """
from simcore import Transition
large = model.with_parameters({"N": 100_000})
waves = "beta * (1 + cos(t / 9) / 2) * I^0.99 / N"
infection = Transition("S", "I", hazard=waves)
seasonal = large.replace(transitions={**model.transitions, "infection": infection})
for method in ("exact", "tau", "ode"):
    add(seasonal, method=method)
add(seasonal, method="binomial", dt=0.5)
recovery = Transition("I", "R", dwell="gamma(mean=9, shape=2)")
add(model.replace(transitions={**model.transitions, "recovery": recovery}))
"""
NEEDY = """
define double @entry(double %x, ptr %next, i64 %size) {
  %scratch = alloca [9000 x i8]
  call void @llvm.memset.p0.i64(ptr %scratch, i8 0, i64 %size, i1 false)
  call void %next(ptr %scratch)
  %low = call double @llvm.floor.f64(double %x)
  %near = call double @llvm.rint.f64(double %x)
  %sum = fadd double %low, %near
  ret double %sum
}
"""


def start(body="add(model)", **variables):
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT.format(body)],
        env={**os.environ, **{name: str(value) for name, value in variables.items()}},
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    digest, compiled = process.communicate(timeout=300)[0].split()
    assert process.returncode == 0
    return digest, compiled == "True"


@pytest.fixture(scope="module")
def expected():
    return finish(start())[0]


def test_with_nowhere_to_write(tmp_path, expected):
    (tmp_path / "file").touch()
    assert finish(start(SIMCORE_CACHE_DIR=tmp_path / "file" / "cache")) == (expected, True)


def test_shared_then_reused_then_damaged(tmp_path, expected):
    processes = [start(SIMCORE_CACHE_DIR=tmp_path) for _ in range(4)]
    assert [finish(process)[0] for process in processes] == [expected] * 4

    other_values = "add(model, until=9, every=0.5, parameters={'beta': 1, 'I0': 3, 'R': 7})"
    assert finish(start(other_values, SIMCORE_CACHE_DIR=tmp_path))[1] is False

    first, second, *rest = sorted(tmp_path.iterdir())
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-9])
    for path in rest:
        path.write_bytes(b"")
    assert finish(start(SIMCORE_CACHE_DIR=tmp_path)) == (expected, True)


def test_an_upgrade_under_a_running_process_cannot_poison_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SIMCORE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("simcore._compiler.native.fingerprint", lambda: "another version")
    with pytest.raises(SimcoreError, match="Restart Python"):
        compiled("x + 1234", [0])
    assert not list(tmp_path.iterdir())


def test_a_processor_without_vector_extensions_gives_the_same_arrays():
    host, generic = start(EVERY_SOLVER), start(EVERY_SOLVER, NUMBA_CPU_NAME="generic")
    digest = finish(host)[0]
    assert finish(generic)[0] == digest
    # That code rounds by calling the system, which must work without Numba too.
    assert finish(start(EVERY_SOLVER, NUMBA_CPU_NAME="generic")) == (digest, False)


def test_a_long_wait_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(waiting, "_ended", -math.inf)
    monkeypatch.setattr(waiting, "_PAUSE_SECONDS", 1e6)
    for _ in range(3):
        with waiting.compiling():
            time.sleep(0.2)
    assert capsys.readouterr().err == f"{waiting.NOTICE}\n"


def test_a_new_model_needs_no_numba(expected):
    new = "add(model.replace(transitions={{'x': {{'from': 'S', 'hazard': {!r}}}}}))"
    assert finish(start(new.format(f"log(S) / {uuid.uuid4().int % 10**9 + 99}")))[1] is False


@pytest.mark.parametrize(
    ("platform", "triple", "processor", "expected"),
    [
        ("win32", "x86_64-pc-windows-msvc-elf", "generic", {"__chkstk", "floor", "rint", "memset"}),
        ("darwin", "arm64-apple-darwin23", "apple-m1", {"bzero"}),
        ("darwin", "x86_64-apple-darwin23", "haswell", {"__bzero"}),
        ("linux", "x86_64-unknown-linux-gnu", "generic", {"floor", "rint", "memset"}),
    ],
)
def test_what_llvm_calls_on_each_system_is_supplied(platform, triple, processor, expected):
    """benchmarks/platforms.py does this for the real solvers."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    module = binding.parse_assembly(NEEDY)
    text = native._machine((triple, processor, "")).emit_assembly(module)
    words = {w.removeprefix("_" * (platform == "darwin")) for w in re.findall(r"\w+", text)}
    assert expected == words & runtime.functions_on(platform).keys()


def test_a_function_that_the_system_lacks_is_an_error_and_no_crash(monkeypatch):
    monkeypatch.setattr(runtime, "functions_on", lambda _: {"floor": "absent"})
    runtime.supply_runtime(b"\0rint\0")
    with pytest.raises(SimcoreError, match="function floor"):
        runtime.supply_runtime(b"\0floor\0")
