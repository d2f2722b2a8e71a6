"""Two shortcuts through Numba's front end, for ``_linking``. The arithmetic stays Numba's own."""

import contextlib
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import cgutils, ir, ir_utils, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, _parse_shape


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
