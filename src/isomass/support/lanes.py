"""Four numbers at once, in the lanes of one vector register.

A kernel that is written with the functions here serves one field and a *batch* of fields alike. A
batch has a last axis of length `LANES`, which `in_lanes` turns into the type of an entry. Each lane
is rounded as a lone number is, so a field has the same bits in a batch as alone.

Run as Python, lanes are small arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 4

Number = Any
"""A float, or lanes of them."""


class Vector(types.Type):
    def __init__(self, entry: Any) -> None:
        self.entry = entry
        super().__init__(f"lanes({entry})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        entry = manager.lookup(kind.entry).get_value_type()
        super().__init__(manager, kind, ir.VectorType(entry, LANES))


_FLOATS, _FLAGS = Vector(types.float64), Vector(types.boolean)
_WORD = ir.IntType(32)


def where(flag: Any, a: Number, b: Number) -> Number:
    """Return `a if flag else b`, lane by lane."""
    chosen: Any = np.where(flag, a, b)
    return chosen[()]


def lesser(a: Number, b: Number) -> Number:
    """Return `a if a < b else b`, which passes over a NaN in `a`. Unlike `min` it is one
    instruction."""
    return where(a < b, a, b)


def greater(a: Number, b: Number) -> Number:
    """Return `a if a > b else b`, which passes over a NaN in `a`."""
    return where(a > b, a, b)


def every(flag: Any) -> bool:
    """Return whether a flag is set in all lanes."""
    return bool(np.all(flag))


def bits_of(flags: Any) -> int:
    """Return the flags of the lanes as the bits of an integer, with the first lane's lowest."""
    return int(np.packbits(flags, bitorder="little")[0])


def lowest_bit(bits: int) -> int:
    """Return the place of the lowest bit that is set."""
    return (int(bits) & -int(bits)).bit_length() - 1


def lanes_of(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return four floats in lanes, or four tuples of floats as a tuple of lanes."""
    table = np.array([a, b, c, d], float)
    return tuple(table.T) if isinstance(a, tuple) else table


def lane(number: Any, k: int) -> Any:
    """Return one lane of a number or a flag. A lone one is its own lane."""
    return np.ravel(number)[k]


def count_lanes(number: Any) -> int:
    """Return `LANES`, or 1 for a lone number or flag."""
    return np.size(number)


def is_missing(number: Number) -> bool:
    """Return whether a number is NaN. The fields of a batch are missing in the same cells."""
    return bool(np.isnan(lane(number, 0)))


def like(array: np.ndarray, number: float) -> Number:
    """Return a number in the type of an array's entries, for a sum to start from."""
    return np.float64(number)


def in_lanes(values: np.ndarray) -> np.ndarray:
    """Return a C-ordered field, or a batch of them, with a `Number` for each cell."""
    return values


def table_in_lanes(table: np.ndarray) -> np.ndarray:
    """Return the same for a field that has a row of numbers for each cell."""
    return table


def _compiled(
    function: Any, typer: Callable[..., Any], *patterns: tuple[Any, ...]
) -> Callable[[Any], Any]:
    """Teach Numba a function. `typer` gives the type of its result, or None for other arguments."""

    def register(generate: Any) -> Any:
        type_callable(function)(lambda _: typer)
        for pattern in patterns:
            lower_builtin(function, *pattern)(generate)
        return generate

    return register


def _widest(*kinds: Any) -> Any:
    return _FLOATS if any(isinstance(kind, Vector) for kind in kinds) else types.float64


def _cast(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """Cast a number, or repeat it in all lanes."""
    if kind == wanted or not isinstance(wanted, Vector):
        return context.cast(builder, value, kind, wanted)
    value, vector = context.cast(builder, value, kind, wanted.entry), context.get_value_type(wanted)
    first = builder.insert_element(vector(ir.Undefined), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, LANES)(None))


def _operator(function: Any, operands: Any, result: Any, build: Callable[..., Any]) -> None:
    def typer(a: Any, b: Any) -> Any:
        return result if operands in (a, b) else None

    lone = types.Number if operands == _FLOATS else types.Boolean

    @_compiled(function, typer, (Vector, Vector), (Vector, lone), (lone, Vector))
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return build(builder, *(_cast(context, builder, *pair, operands) for pair in pairs))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_operator(operator.add, _FLOATS, _FLOATS, ir.IRBuilder.fadd)
_operator(operator.sub, _FLOATS, _FLOATS, ir.IRBuilder.fsub)
_operator(operator.mul, _FLOATS, _FLOATS, ir.IRBuilder.fmul)
_operator(operator.truediv, _FLOATS, _FLOATS, ir.IRBuilder.fdiv)
_operator(operator.lt, _FLOATS, _FLAGS, _comparison("<"))
_operator(operator.le, _FLOATS, _FLAGS, _comparison("<="))
_operator(operator.gt, _FLOATS, _FLAGS, _comparison(">"))
_operator(operator.ge, _FLOATS, _FLAGS, _comparison(">="))
_operator(operator.and_, _FLAGS, _FLAGS, ir.IRBuilder.and_)
_operator(operator.or_, _FLAGS, _FLAGS, ir.IRBuilder.or_)


@_compiled(abs, lambda a: a if a == _FLOATS else None, (Vector,))
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), LANES)
    unsigned = builder.and_(builder.bitcast(args[0], words), words([2**63 - 1] * LANES))
    return builder.bitcast(unsigned, args[0].type)


@_compiled(where, lambda flag, a, b: _widest(flag, a, b), (types.Any,) * 3)
def _where(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pairs = zip(args[1:], signature.args[1:], strict=True)
    choices = (_cast(context, builder, *pair, signature.return_type) for pair in pairs)
    return builder.select(args[0], *choices)


def _extreme(function: Any, sign: str) -> None:
    @_compiled(function, lambda a, b: _widest(a, b), (types.Any,) * 2)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        a, b = (_cast(context, builder, *pair, signature.return_type) for pair in pairs)
        return builder.select(builder.fcmp_ordered(sign, a, b), a, b)


_extreme(lesser, "<")
_extreme(greater, ">")


@_compiled(every, lambda flag: types.boolean, (types.Any,))
def _every(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    if signature.args[0] != _FLAGS:
        return args[0]
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("==", builder.bitcast(args[0], bits), bits(-1))


@_compiled(bits_of, lambda flags: types.int64, (Vector,))
def _bits_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.zext(builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64))


@_compiled(lowest_bit, lambda bits: bits, (types.Integer,))
def _lowest_bit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.cttz(args[0], ir.IntType(1)(0))


def _type_of_lanes(a: Any, b: Any, c: Any, d: Any) -> Any:
    if not (a == b == c == d and getattr(a, "dtype", a) == types.float64):
        return None
    return types.UniTuple(_FLOATS, len(a)) if isinstance(a, types.UniTuple) else _FLOATS


@_compiled(lanes_of, _type_of_lanes, (types.Any,) * LANES)
def _lanes_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def joined(numbers: Any) -> Any:
        vector = context.get_value_type(_FLOATS)(ir.Undefined)
        for k, number in enumerate(numbers):
            vector = builder.insert_element(vector, number, _WORD(k))
        return vector

    if (kind := signature.return_type) == _FLOATS:
        return joined(args)
    columns = ([builder.extract_value(row, k) for row in args] for k in range(len(kind)))
    return context.make_tuple(builder, kind, [joined(column) for column in columns])


@_compiled(lane, lambda number, k: getattr(number, "entry", number), (types.Any, types.Integer))
def _lane(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_element(*args) if isinstance(signature.args[0], Vector) else args[0]


@_compiled(count_lanes, lambda number: types.int64, (types.Any,))
def _count_lanes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return ir.IntType(64)(LANES if isinstance(signature.args[0], Vector) else 1)


@_compiled(is_missing, lambda number: types.boolean, (types.Any,))
def _is_missing(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first = _lane(context, builder, signature, (args[0], _WORD(0)))
    return builder.fcmp_unordered("uno", first, first)


@_compiled(like, lambda array, number: array.dtype, (types.Array, types.Number))
def _like(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _cast(context, builder, args[1], signature.args[1], signature.return_type)


def _view(function: Any, ndim: int) -> None:
    def typer(array: Any) -> Any:
        if array.ndim == ndim:
            return array
        fits = (array.ndim, array.layout, array.dtype) == (ndim + 1, "C", types.float64)
        return types.Array(_FLOATS, ndim, "C", aligned=False) if fits else None

    @_compiled(function, typer, (types.Array,))
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, wanted = signature.args[0], signature.return_type
        old = context.make_array(kind)(context, builder, args[0])
        new = context.make_array(wanted)(context, builder)  # It borrows the memory.
        shape, strides = (
            [builder.extract_value(sizes, k) for k in range(ndim)]
            for sizes in (old.shape, old.strides)
        )
        data, itemsize = builder.bitcast(old.data, new.data.type), strides[-1]
        context.populate_array(
            new, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
        )
        return new._getvalue()


_view(in_lanes, 1)
_view(table_in_lanes, 2)
