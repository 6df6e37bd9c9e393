"""Numba's compiler, less the work that our kernels can spare. That nearly halves a first run.

Numba optimises every function, turns it into machine code and stores it, and then does it all again
in each caller. Here a function that a kernel calls is only a *part*, which is translated once and
linked in. This rests on Numba's internals, so `jit` uses it only with versions that were tried.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

from numba import types
from numba.core import cgutils, compiler, lowering, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.registry import CPUDispatcher, cpu_target

from isomass.support.lanes import Vector

_NEVER_NEEDED = (
    untyped_passes.WithLifting,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.AnnotateTypes,
    typed_passes.DumpParforDiagnostics,
)
_FOR_INNER_FUNCTIONS = (untyped_passes.InlineClosureLikes, untyped_passes.MakeFunctionToJitFunction)
_FOR_ALLOCATIONS = (typed_passes.NopythonRewrites, typed_passes.IRLegalization)  # It adds `del`.
_PLAIN = (types.Number, types.Boolean, types.Array, types.SliceType, Vector)

_usual_call_type = types.Function.get_call_type
_call_types: dict[Any, Any] = {}


class Kernel(CPUDispatcher):
    """A function that Python calls as machine code, and other kernels as a part."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True, "no_cpython_wrapper": False}
        super().__init__(function, targetoptions=options, pipeline_class=_KernelCompiler)
        self._part: _Part | None = None

    @property
    def _numba_type_(self) -> Any:
        if self._part is None:
            options = self.targetoptions | {"no_cpython_wrapper": True}
            self._part = _Part(self.py_func, targetoptions=options, pipeline_class=_PartCompiler)
        return types.Dispatcher(self._part)

    def compile(self, signature: Any) -> Any:
        with _shortcuts():
            return super().compile(signature)


class _Part(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Serve every constant and every signed integer with one translation."""
        return super().get_call_template(tuple(map(_widened, args)), kws)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


def _widened(kind: Any) -> Any:
    if isinstance(kind, types.Integer) and kind.signed:
        return types.int64
    return types.unliteral(kind) if isinstance(kind, types.Boolean) else kind


class _Library(JITCodeLibrary):
    """Does not optimise declarations, nor the wrapper that unpacks Python's arguments."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith(("_ZN7cpython", "cfunc.")):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
            else:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _PartLibrary(_Library):
    """Leaves inlining, vector lanes and machine code to the kernel that links it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lower(lowering.Lower):
    """Reaches an array's entry without first copying the array's description to the stack."""

    def lower_getitem(self, kind: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if (entry := self._entry(array, index)) is None:
            return super().lower_getitem(kind, expr, array, index, signature)
        dtype = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, dtype, entry)
        return self.context.cast(self.builder, value, dtype, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if (entry := self._entry(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        dtype = self.typeof(array.name).dtype
        item = self.context.cast(
            self.builder, self.loadvar(value.name), self.typeof(value.name), dtype
        )
        return self.context.pack_value(self.builder, dtype, item, entry)

    def _entry(self, array: Any, index: Any) -> Any:
        """Return the address of one number of a C-ordered array; None for any other indexing."""
        kind, given = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(given, types.BaseTuple)
        kinds = list(given) if several else [given]
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(kinds))
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and all(isinstance(each, types.Integer) for each in kinds)
        ):
            return None
        context, builder, places = self.context, self.builder, []
        fields, described = context.data_model_manager[kind], self.loadvar(array.name)
        data, sizes = (
            builder.extract_value(described, fields.get_field_position(name))
            for name in ("data", "shape")
        )
        shape, indices = cgutils.unpack_tuple(builder, sizes), self.loadvar(index.name)
        indices = cgutils.unpack_tuple(builder, indices) if several else [indices]
        for each, place, size in zip(kinds, indices, shape, strict=True):
            place = context.cast(builder, place, each, types.intp if each.signed else types.uintp)
            if each.signed:
                backwards = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(backwards, builder.add(place, size), place)
            places.append(place)
        checked = context.enable_boundscheck
        return cgutils.get_item_pointer2(
            context, builder, data, shape, None, "C", places, False, checked
        )


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name = "isomass_lowering"
    lowering_class = _Lower


@register_pass(mutates_CFG=False, analysis_only=True)
class _OfferPart(LoweringPass):
    """Let callers find a part, which has no entry point to be known by."""

    _name = "isomass_offer_part"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        state.library.finalize()
        state.cr = state.cr._replace(cfunc=object())
        state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return False


class _KernelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        constants = self.state.func_id.code.co_consts
        nested = any(isinstance(constant, CodeType) for constant in constants)
        skipped: tuple[Any, ...] = _NEVER_NEEDED + (() if nested else _FOR_INNER_FUNCTIONS)
        skipped += () if self.state.flags.nrt else _FOR_ALLOCATIONS
        passes.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, text)
            for step, text in passes.passes
            if step not in skipped
        ]
        passes.finalize()
        return [passes]


class _PartCompiler(_KernelCompiler):
    def define_pipelines(self) -> list[Any]:
        state, (passes,) = self.state, super().define_pipelines()
        state.library = _PartLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        passes.add_pass_after(_OfferPart, _Lowering)
        passes.finalize()
        return [passes]


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Type an operator or a built-in function on numbers and arrays once. Numba tries all its
    templates at every use."""
    is_standard = getattr(function.typing_key, "__module__", None) in ("_operator", "builtins")
    if kws or not is_standard or not all(map(_is_plain, args)):
        return _usual_call_type(function, context, args, kws)
    key = function, tuple(args)
    if key not in _call_types:
        _call_types[key] = _usual_call_type(function, context, args, kws)
    return _call_types[key]


def _is_plain(kind: Any) -> bool:
    if isinstance(kind, types.BaseAnonymousTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, _PLAIN)


@contextmanager
def _shortcuts() -> Iterator[None]:
    """Hold Numba's lock, so that nobody else's function is compiled with what is changed here."""
    with global_compiler_lock:
        codegen, collecting = cpu_target.target_context.codegen(), gc.isenabled()
        before = codegen._library_class, types.Function.get_call_type
        try:
            codegen._library_class, types.Function.get_call_type = _Library, _remembered_call_type
            gc.disable()
            yield
        finally:
            codegen._library_class, types.Function.get_call_type = before
            if collecting:
                gc.enable()
