"""Compiled code for Windows, macOS and arm64, checked from Debian on x86-64.

The plug-ins are run under every solver, and all that they compile is also compiled for the other
platforms. Each object may call only what `simcore._compiler.runtime` supplies there. Then Debian's
arm64 Python, under QEMU, loads the arm64 objects as its cache and must get the same bits.

It needs the packages llvm and qemu-user-static, and downloads arm64 packages.
"""

import argparse
import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from llvmlite import binding
from measure import print_table

from simcore import InputError, line_list, load_model, simulate
from simcore._compiler import entry, native
from simcore._compiler.runtime import functions_on
from simcore._internals import plugin_names
from simcore.analysis import particle_filter

REPOSITORY = Path(__file__).resolve().parents[1]
ARM = ("aarch64-unknown-linux-gnu", "cortex-a72", "")
# The oldest processor of a kind needs the most help. llvmlite asks for ELF objects on Windows.
TARGETS = {
    "Windows, x86-64": ("win32", ("x86_64-pc-windows-msvc-elf", "generic", "")),
    "macOS, x86-64": ("darwin", ("x86_64-apple-darwin23", "haswell", "")),
    "macOS, arm64": ("darwin", ("arm64-apple-darwin23", "apple-m1", "")),
    "Linux, arm64": ("linux", ARM),
}
METHODS = {"exact": {}, "tau": {}, "binomial": {"dt": 0.5}, "ode": {}}
ON_ARM = ("numpy", "pandas", "xarray", "scipy", "llvmlite", "numba", "psutil", "h5py", "rich")


def digests() -> dict[str, str]:
    found: dict[str, Any] = {}
    warnings.simplefilter("ignore")
    for name in plugin_names():
        model = load_model(name)
        for method, step in METHODS.items():
            with contextlib.suppress(InputError):  # not every solver suits every model
                runs = simulate(model, method=method, runs=9, seed=1, until=14, **step)
                found[f"{name}, {method}"] = [array.values for array in runs.values()]
    found["line list"] = [line_list("town", until=20, seed=1)["time"]]
    in_bed = pd.DataFrame({"B": [1, 6, 26, 73, 222, 293, 258, 236]}, index=range(1, 9))
    filtered = particle_filter("boarding-school", in_bed, particles=200, seed=1)
    found["particle filter"] = [filtered.log_likelihood]
    return {
        case: hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()
        for case, arrays in found.items()
    }


def compile_for_all(folder: Path) -> None:
    """From now on, what this process compiles is also compiled for each of the targets."""
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    own = native.address_of

    def address_of(identity: Any, build: Any, *, thorough: bool = True, **options: Any) -> int:
        def build_for_all() -> Any:
            module = build()
            for _, processor in TARGETS.values():
                key, place = native._key(identity, processor), folder / processor[0]
                machine = native._machine(processor)
                code = entry.object_code(
                    module.clone(), machine, f"simcore_{key}", thorough=thorough
                )
                native._write(place / f"{key}.kernel", code)
                (place / f"{key}.o").write_bytes(code)
            return module

        return own(identity, build_for_all, thorough=thorough, **options)

    native.address_of = address_of


def output_of(*command: Any, **options: Any) -> str:
    return subprocess.check_output(list(map(str, command)), text=True, **options)


def called(objects: list[Path], platform: str) -> set[str]:
    listed = output_of("llvm-nm", "--undefined-only", "--print-file-name", *objects)
    names = {line.split()[-1] for line in listed.splitlines()}
    return {name.removeprefix("_") for name in names} if platform == "darwin" else names


def digests_on_arm(folder: Path) -> dict[str, str]:
    debian, libraries = folder / "debian", folder / "libraries"
    suite = output_of("sh", "-c", ". /etc/os-release; echo $VERSION_CODENAME").strip()
    output_of(REPOSITORY / ".ci/debian", debian, suite, "arm64", "unpack", "python3", "libstdc++6")
    python = (debian / "root/usr/bin/python3").resolve()
    if not libraries.exists():
        output_of(
            *(sys.executable, "-m", "pip", "install", "--quiet", "--no-compile"),
            *("--only-binary=:all:", f"--target={libraries}"),
            f"--python-version={python.name.removeprefix('python')}",
            *(f"--platform=manylinux{kind}_aarch64" for kind in ("_2_28", "2014")),
            *(f"{name}=={metadata.version(name)}" for name in ON_ARM),
        )
    record = libraries / "simcore-0.dist-info"  # all that it takes to find the plug-ins
    record.mkdir(exist_ok=True)
    plugins = (f"{e.name} = {e.value}\n" for e in metadata.entry_points(group="simcore.models"))
    (record / "entry_points.txt").write_text("[simcore.models]\n" + "".join(plugins), "utf-8")
    variables = {
        "PYTHONPATH": f"{REPOSITORY}:{libraries}",
        "SIMCORE_CACHE_DIR": str(folder / "objects" / ARM[0]),
        "NUMBA_CPU_NAME": ARM[1],
        "OPENBLAS_NUM_THREADS": "1",
    }
    qemu = (shutil.which("qemu-aarch64-static"), "-cpu", ARM[1], "-L", debian / "root")
    return json.loads(output_of(*qemu, python, __file__, "--emulated", env=variables))


def check(folder: Path) -> bool:
    shutil.rmtree(folder / "objects", ignore_errors=True)
    os.environ["SIMCORE_CACHE_DIR"] = str(folder / "objects" / "host")
    compile_for_all(folder / "objects")
    here, rows = digests(), []
    for target, (platform, processor) in TARGETS.items():
        objects = list((folder / "objects" / processor[0]).glob("*.o"))
        needed = called(objects, platform)
        missing = needed - functions_on(platform).keys()
        rows.append((target, len(objects), " ".join(sorted(needed)), " ".join(sorted(missing))))
    print_table(("Platform", "Objects", "Functions called", "Not supplied"), rows)
    there = digests_on_arm(folder)
    unlike = [case for case in here if here[case] != there.get(case)]
    print(f"{len(here) - len(unlike)} of {len(here)} cases have the same bits on arm64.")
    print(*(f"Differs: {case}\n" for case in unlike), sep="", end="")
    return not unlike and not any(missing for *_, missing in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the downloads")
    parser.add_argument("--emulated", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.emulated:
        sys.modules["numba"] = None  # so that all the solvers must come from the cache
        print(json.dumps(digests()))
    elif absent := [tool for tool in ("llvm-nm", "qemu-aarch64-static") if not shutil.which(tool)]:
        sys.exit(f"{' and '.join(absent)} not found. Install llvm and qemu-user-static.")
    else:
        with tempfile.TemporaryDirectory() as spare:
            sys.exit(not check((arguments.keep or Path(spare)).resolve()))


if __name__ == "__main__":
    main()
