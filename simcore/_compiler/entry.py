"""The one C function of a compiled module, and the module's way to machine code."""

from typing import Any

from llvmlite import binding, ir

from simcore._kernel.values import KINDS, REAL, WORD, TablesValue, Value, vector

_ENTRY = "entry"


def usual_arguments(count: int) -> tuple[str, ...]:
    return ("frame", "tables", *["int"] * (count - 2))


def open_entry(arguments: tuple[str, ...], width: int) -> tuple[Any, list[Value]]:
    """Begin a function that returns a word. Its arguments are "frame", "tables" or in `KINDS`."""
    kinds = {**KINDS, "frame": vector(REAL, width).as_pointer(), "tables": WORD.as_pointer()}
    signature = ir.FunctionType(WORD, [kinds[argument] for argument in arguments])
    function = ir.Function(ir.Module(), signature, _ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    given = zip(arguments, function.args, strict=True)
    return builder, [(TablesValue if k == "tables" else Value)(builder, code) for k, code in given]


def object_code(module: Any, machine: Any, name: str, *, thorough: bool = True) -> bytes:
    """Optimise a module into a self-contained object file, whose entry is called `name`.

    Unless `thorough`, variables go into registers and little else is done.
    """
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.get_function(_ENTRY).name = name
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = "internal"
    module.verify()
    options = binding.PipelineTuningOptions(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, options)
    if thorough:
        passes = builder.getModulePassManager()
    else:
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_aggressive_dce_pass()
    passes.run(module, builder)
    # A call into Numba's runtime would crash a process that loads this without Numba.
    needed = [f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."]
    if needed:
        raise TypeError(f"compiled code must not raise or allocate, but it calls {needed}")
    return machine.emit_object(module)
