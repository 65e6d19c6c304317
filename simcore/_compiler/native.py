"""Compiled functions, and their cache on disk.

A cache entry is one object file, named by a hash of everything that made it. It carries a
checksum and appears by atomic rename, so processes can share the cache with no locks, and a
missing, damaged or unwritable one costs only a compilation. Loading an entry needs LLVM alone:
a warm start never imports Numba.
"""

import contextlib
import hashlib
import os
import threading
import uuid
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from llvmlite import binding

from simcore._cache import cache_folder
from simcore._compiler.runtime import supply_runtime
from simcore._compiler.waiting import compiling
from simcore._errors import SimcoreError
from simcore._kernel import FINGERPRINT_AT_IMPORT, fingerprint

# LLVM's optimiser takes time that grows faster than the code, and finds little to improve in it.
_MOST_OPTIMISED_LINES = 400
_lock = threading.RLock()
_loaded: dict[str, tuple[int, Any]] = {}  # the engine owns the code at the address


@cache
def library_function(
    module: str, name: str, width: int = 1, arguments: tuple[str, ...] = (), made_for: str = ""
) -> int:
    """The address of a function of ours. Other files that it uses must be in the fingerprint.

    `arguments` are "frame", "tables", or the kinds of `simcore._kernel.values.KINDS`. By default
    they are the frame, the tables, and then whole numbers. With `made_for`, the function is what
    the one named returns for that text.
    """
    file = Path(getattr(find_spec(module), "origin", ""))
    identity = (module, name, width, arguments, made_for, _source_when_first_used(file))

    def build() -> Any:
        from simcore._compiler.solvers import solver_module

        function = getattr(import_module(module), name)
        return solver_module(function(made_for) if made_for else function, width, arguments)

    return address_of(identity, build, file=file)


def generated_function(source: str, width: int) -> int:
    """The address of the function in source from `simcore._codegen`."""

    def build() -> Any:
        from simcore._compiler.models import model_module

        return model_module(source, width)

    return address_of((source, width), build, thorough=source.count("\n") <= _MOST_OPTIMISED_LINES)


def address_of(
    identity: tuple[Any, ...],
    build: Callable[[], Any],
    *,
    file: Path | None = None,
    thorough: bool = True,
) -> int:
    """The address of a module's entry. `identity` must settle all that `build` returns."""
    key = _key(identity, _processor())
    with _lock:
        if key not in _loaded:
            path, symbol = cache_folder() / f"{key}.kernel", f"simcore_{key}"
            code = _read(path)
            if code is None:
                from simcore._compiler.entry import object_code

                with compiling():
                    module = build()
                    _check_unchanged(file)
                    code = object_code(module, _machine(), symbol, thorough=thorough)
                _write(path, code)
            supply_runtime(code)
            engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address(symbol), engine
        return _loaded[key][0]


def _key(identity: tuple[Any, ...], processor: tuple[str, str, str]) -> str:
    return hashlib.sha256(repr((identity, processor, _toolchain())).encode()).hexdigest()[:40]


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(path, content[32:]) else None


def _write(path: Path, code: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(_checksum(path, code) + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@cache
def _processor() -> tuple[str, str, str]:
    """The triple, processor and features to compile for, honouring Numba's own variables."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = ""
        if not name:
            with contextlib.suppress(RuntimeError):
                features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), name or binding.get_host_cpu_name(), features


def _machine(processor: tuple[str, str, str] | None = None) -> Any:
    """A new target machine, since each engine takes ownership of its own."""
    triple, name, features = processor or _processor()
    return binding.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=3, jit=True
    )


@cache
def _toolchain() -> tuple[Any, ...]:
    return version("numba"), version("llvmlite"), FINGERPRINT_AT_IMPORT


@cache
def _source_when_first_used(file: Path) -> bytes:
    return file.read_bytes()


def _check_unchanged(file: Path | None) -> None:
    """Refuse to compile a mixture of two versions, as after an upgrade under an open notebook."""
    edited = file is not None and file.read_bytes() != _source_when_first_used(file)
    if edited or fingerprint() != FINGERPRINT_AT_IMPORT:
        raise SimcoreError("simcore has changed on disk since it was imported. Restart Python.")
