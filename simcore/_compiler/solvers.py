"""Kernel source to LLVM modules, by Numba.

Left to itself, Numba optimises each function and makes machine code of it, and does so again in
every caller. Here it only infers types and writes instructions, which are optimised once.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.imputils import builtin_registry
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import typeof_impl

from simcore._compiler.entry import open_entry, usual_arguments
from simcore._compiler.numba_types import TablesType, numba_type
from simcore._kernel.lanes import Compiled, Inline
from simcore._kernel.values import REAL, WORD, TablesValue, Value

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_FLAGS = {
    "error_model": "numpy",
    "forceinline": True,
    "nrt": False,
    "no_compile": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@global_compiler_lock
def solver_module(function: Callable[..., Any], width: int, arguments: tuple[str, ...] = ()) -> Any:
    """A module whose entry calls `function`."""
    builder, values = open_entry(arguments or usual_arguments(function.__code__.co_argcount), width)
    kinds = tuple(map(_type_of, values))
    done, codes = _compiled(function, kinds), [value.code for value in values]
    context = done.target_context
    status, result = context.call_internal_no_propagate(builder, done.fndesc, done.signature, codes)
    with builder.if_then(status.is_error):
        # This stays unresolved, and so is refused, unless it can never be reached.
        builder.call(ir.Function(builder.module, ir.FunctionType(WORD, []), "raise"), [])
    builder.ret(context.cast(builder, result, done.signature.return_type, types.int64))
    module = binding.parse_assembly(str(builder.module))
    for text in dict.fromkeys(done.library.texts()):
        module.link_in(binding.parse_assembly(text))
    return module


class _Library:
    """Stands in for Numba's library of code, and only collects what it is given."""

    recorded_timings = None

    def __init__(self) -> None:
        self._reload_init: set[Any] = set()
        self._own: list[str] = []
        self._linked: dict[Any, None] = {}

    def create_ir_module(self, name: str) -> Any:
        return ir.Module()

    def add_ir_module(self, module: Any) -> None:
        self._own.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self._linked[library] = None

    def texts(self) -> Iterator[str]:
        yield from self._own
        for library in self._linked:
            if isinstance(library, _Library):
                yield from library.texts()
            elif library.name != "nrt":
                yield str(library._get_module_for_linking())


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("simcore")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


@cache
def _compiled(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    for name, value in _FLAGS.items():
        setattr(flags, name, value)
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(
        *contexts, function, kinds, None, flags, {}, _Library(), _Pipeline
    )


@typeof_impl.register(Compiled)
def _type_of_function(marked: Compiled, _: Any) -> Any:
    return _function_type(marked)


@cache
def _function_type(marked: Compiled) -> Any:
    """Teach Numba to call a @kernel or @inline function."""
    function, inline = marked.function, isinstance(marked, Inline)

    class Template(AbstractTemplate):
        key = marked

        def generic(self, args: Any, keywords: Any) -> Any:
            kinds = tuple(map(_widened, args))
            return _traced(function, kinds) if inline else _compiled(function, kinds).signature

    def emit(context: Any, builder: Any, signature: Any, codes: Any) -> Any:
        if inline:
            result = function(
                *(_value(builder, *a) for a in zip(signature.args, codes, strict=True))
            )
            return _code(context, builder, signature.return_type, result)
        done = _compiled(function, signature.args)
        context.add_linking_libs([done.library])
        return context.call_internal(builder, done.fndesc, signature, codes)

    builtin_registry.lower(marked, types.VarArg(types.Any))(emit)
    return types.Function(Template)


def _widened(kind: Any) -> Any:
    kind = types.unliteral(kind)
    return types.int64 if kind == types.int32 else kind


@cache
def _traced(function: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """An inline function's signature, found by running it once to no purpose."""
    held = [cpu_target.target_context.get_value_type(kind) for kind in kinds]
    scratch = ir.Function(ir.Module(), ir.FunctionType(WORD, held), "scratch")
    builder = ir.IRBuilder(scratch.append_basic_block())
    result = function(*(_value(builder, *a) for a in zip(kinds, scratch.args, strict=True)))
    return _type_of(result)(*kinds)


def _value(builder: Any, kind: Any, code: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return tuple(_value(builder, k, builder.extract_value(code, n)) for n, k in enumerate(kind))
    return (TablesValue if isinstance(kind, TablesType) else Value)(builder, code)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.Tuple(list(map(_type_of, value)))
    if isinstance(value, Value):
        return TablesType() if isinstance(value, TablesValue) else numba_type(value.code.type)
    return types.none if value is None else numba_type(WORD if isinstance(value, int) else REAL)


def _code(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(value, tuple):
        items = [_code(context, builder, *item) for item in zip(kind, value, strict=True)]
        return context.make_tuple(builder, kind, items)
    if value is None:
        return context.get_dummy_value()
    return value.code if isinstance(value, Value) else context.get_constant(kind, value)
