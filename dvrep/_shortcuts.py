"""Shortcuts through Numba's front end, for ``_linking``. The arithmetic stays Numba's own."""

import contextlib
import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import cgutils, ir, ir_utils, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, _parse_shape, fix_integer_index


def _extreme(beats: Any) -> Any:
    def extreme(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return do_minmax(context, builder, signature.args, values, beats)

        if isinstance(first, types.Number) and isinstance(second, types.Number):
            return typing.unify_types(first, second)(first, second), emit
        return None

    return intrinsic(extreme)


def _allocator(zeroed: bool) -> Any:
    def allocate(typing: Any, shape: Any, dtype: Any = None) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = _parse_shape(context, builder, signature.args[0], values[0])
            array = _empty_nd_impl(context, builder, signature.return_type, sizes)
            if zeroed:
                cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return array._getvalue()

        item = types.float64 if dtype is None else parse_dtype(dtype)
        if isinstance(item, types.Number | types.Boolean) and parse_shape(shape):
            return types.Array(item, parse_shape(shape), "C")(shape, dtype or types.none), emit
        return None

    return intrinsic(allocate)


# Each function, the numbers of arguments for which it is replaced, and by what.
_REPLACED = (
    (min, (2,), _extreme(operator.lt)),
    (max, (2,), _extreme(operator.gt)),
    (np.empty, (1, 2), _allocator(zeroed=False)),
    (np.zeros, (1, 2), _allocator(zeroed=True)),
)


def _named(code: Any, variable: Any) -> Any:
    """The global, or the attribute of NumPy, that a variable holds; otherwise ``None``."""
    source = ir_utils.guard(ir_utils.get_definition, code, variable)
    if isinstance(source, ir.Expr) and source.op == "getattr" and _named(code, source.value) is np:
        return getattr(np, source.attr, None)
    return source.value if isinstance(source, ir.Global) else None


def _replacement(code: Any, call: Any) -> Any:
    if not isinstance(call, ir.Expr) or call.op != "call" or call.kws or call.vararg:
        return None
    called = _named(code, call.func)
    return next((new for old, counts, new in _REPLACED if called is old and len(call.args) in counts), None)


@register_pass(mutates_CFG=False, analysis_only=False)
class InlineBuiltins(FunctionPass):
    """Emits ``_REPLACED`` in place. Numba compiles each as a function, for every set of argument types."""

    _name = "dvrep_inline_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        code._definitions = ir_utils.build_definitions(code.blocks)
        for block in code.blocks.values():
            body = []
            for statement in block.body:
                if isinstance(statement, ir.Assign) and (found := _replacement(code, statement.value)):
                    call = statement.value
                    call.func = block.scope.redefine("$inlined_builtin", call.loc)
                    body.append(ir.Assign(ir.Global("inlined_builtin", found, call.loc), call.func, call.loc))
                body.append(statement)
            block.body = body
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


class _Lower(lowering.Lower):
    """Reads and writes one number of an array without first copying the array's fields to the stack."""

    def _item(self, array: Any, index: Any) -> Any:
        """A pointer to ``array[index]``, or ``None`` if that is not one number of a plain array."""
        kind, key = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(key, types.BaseTuple)
        axes = list(key) if several else [key]
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(axes))
            and isinstance(kind.dtype, types.Integer | types.Float)
            and all(isinstance(axis, types.Integer) for axis in axes)
            and axes
            and not self.context.enable_boundscheck
        ):
            return None
        builder, model = self.builder, self.context.data_model_manager[kind]
        fields, given, place = self.loadvar(array.name), self.loadvar(index.name), None
        for number, axis in enumerate(axes):
            size = builder.extract_value(fields, [model.get_field_position("shape"), number])
            value = builder.extract_value(given, number) if several else given
            value = fix_integer_index(self.context, builder, axis, value, size)
            place = value if place is None else builder.add(builder.mul(place, size), value)
        return builder.gep(model.get(builder, fields, "data"), [place])

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        item = self._item(array, index)
        if item is None:
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(self.builder, self.builder.load(item), signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        item = self._item(array, index)
        if item is None:
            return super().lower_setitem(array, index, value, signature)
        kinds = self.typeof(value.name), signature.args[2], self.typeof(array.name).dtype
        stored = self.loadvar(value.name)
        for source, target in itertools.pairwise(kinds):
            stored = self.context.cast(self.builder, stored, source, target)
        return self.builder.store(stored, item)


@register_pass(mutates_CFG=True, analysis_only=False)
class _DirectIndexing(typed_passes.NativeLowering):
    _name = "dvrep_direct_indexing"
    lowering_class = _Lower


def _results(state: Any, *operations: str) -> Iterator[str]:
    """The variables that these kinds of expression are assigned to."""
    for block in state.func_ir.blocks.values():
        for statement in block.find_insts(ir.Assign):
            if isinstance(statement.value, ir.Expr) and statement.value.op in operations:
                yield statement.target.name


@register_pass(mutates_CFG=True, analysis_only=False)
class _ClosuresIfAny(untyped_passes.InlineClosureLikes):
    _name = "dvrep_closures_if_any"

    def run_pass(self, state: Any) -> bool:
        return any(_results(state, "make_function", "build_list")) and super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class _RewritesIfAny(typed_passes.NopythonRewrites):
    """Numba's rewrites concern array expressions, lists and records."""

    _name = "dvrep_rewrites_if_any"

    def run_pass(self, state: Any) -> bool:
        kinds = state.typemap
        return (
            any(isinstance(kinds[name], types.Array) for name in _results(state, "binop", "unary", "call"))
            or any(
                isinstance(kind, types.List | types.Record | types.StringLiteral) for kind in kinds.values()
            )
        ) and super().run_pass(state)


# Passes of Numba's, and those that take their place. Two walk a whole function even if they have no work.
SUBSTITUTES = {
    untyped_passes.InlineClosureLikes: _ClosuresIfAny,
    typed_passes.NopythonRewrites: _RewritesIfAny,
    typed_passes.NativeLowering: _DirectIndexing,
}
_signatures: dict[Any, Any] = {}


@contextlib.contextmanager
def remembered_operators() -> Iterator[None]:
    """Within the block, type each operator once for given operands, not several times at each use.

    Numba's compiler lock must be held, so that no other thread compiles meanwhile.
    """
    kind: Any = types.Function
    if "get_call_type" in vars(kind):  # The block of a caller is open.
        yield
        return
    resolve = kind.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
            return resolve(function, context, arguments, keywords)
        key = function, context, tuple(arguments)
        signature = _signatures.get(key)
        if signature is None or function._impl_keys.get(signature.args) is not function.typing_key:
            # Only built-in code is reused. That of an overload depends on the caller's options.
            signature = _signatures[key] = resolve(function, context, arguments, keywords)
        return signature

    kind.get_call_type = remembered
    try:
        yield
    finally:
        del kind.get_call_type
