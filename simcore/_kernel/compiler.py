"""Numba source to a self-contained object file."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba import types

from simcore._kernel.lanes import OPTIONS, LanesType
from simcore._kernel.memory import KINDS, TablesType


def compile_object(
    function: Callable[..., Any], arguments: tuple[str, ...], width: int, machine: Any, name: str
) -> bytes:
    """Compile `function` as a C function called `name` that returns a 64-bit integer."""
    frame = types.CPointer(LanesType(width) if width > 1 else types.float64)
    kinds = {**KINDS, "frame": frame, "tables": TablesType()}
    signature = types.int64(*(kinds[argument] for argument in arguments))
    compiled = numba.cfunc(signature, **OPTIONS)(function)
    module = binding.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = name
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    # A call into Numba's runtime would crash a process that loads this without Numba.
    needed = [f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."]
    if needed:
        raise TypeError(f"{function.__name__} must not raise or allocate, but it calls {needed}")
    return machine.emit_object(module)
