"""Eight floats that a kernel works on side by side, in the processor's vector registers.

A `Lanes` value is written like a float, and mixes with floats. A comparison gives a `Mask`, and
`where` takes the place of a branch. So the code is vector code by construction, where a compiler
would have to be coaxed; on a processor with narrower registers LLVM uses several for each value.
No operation here lets one lane change another's result.

These names work only inside kernels. Those that take or return lanes cannot be called from Python.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.types.misc import CPointer
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from pricing.compiled import Floats, inline_kernel

WIDTH = 8

# What a type checker should take them for.
Lanes: TypeAlias = float
Mask: TypeAlias = bool
Column: TypeAlias = list[float]  # of `Lanes`, with no length and no negative indices

_INDEX = ir.IntType(32)
_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.unsafe if isinstance(other, types.Float | types.Integer) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


class _MaskType(types.Type):
    """A lane is all ones where it is true, and all zeros where it is false."""


_LANES, _MASK = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _repeat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


lower_cast(types.Number, _LanesType)(
    lambda context, builder, kind, _, value: _repeat(
        builder, context.cast(builder, value, kind, types.float64)
    )
)


def _emitting(emit: Any) -> Any:
    return lambda _context, builder, _signature, values: emit(builder, *values)


def _define(function: Any, operands: tuple[Any, ...], result: Any, emit: Any) -> None:
    """Teach numba a function of lanes or masks. `emit` takes an LLVM builder and the operands."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, _: Any) -> Any:
            kinds = tuple(_LANES if isinstance(kind, types.Number) else kind for kind in given)
            is_ours = kinds == operands and (_LANES in given or _MASK in given)
            return signature(result, *operands) if is_ours else None

    infer_global(function)(Typing)
    lower_builtin(function, *map(type, operands))(_emitting(emit))


def _arithmetic(name: str) -> Any:
    # `contract` lets a product and a sum become one fused instruction.
    return lambda builder, *values: getattr(builder, name)(*values, flags=("contract",))


def _comparison(symbol: str) -> Any:
    method = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, a, b: builder.sext(getattr(builder, method)(symbol, a, b), _BITS)


def _llvm(name: str) -> Any:
    def emit(builder: Any, *values: Any) -> Any:
        own = values[0].type
        kind, width = ir.FunctionType(own, [own] * len(values)), f"v{WIDTH}" * (own == _VECTOR)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{width}f64")
        return builder.call(function, values)

    return emit


def _truth(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("!=", mask, _BITS(None))


def _extreme(symbol: str) -> Any:
    """As in Python, the first operand stands unless the second beats it, so it keeps a NaN."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


_ONE, _TWO = (_LANES,), (_LANES, _LANES)
for _name, _code in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _TWO, _LANES, _arithmetic(_code))
    _define(getattr(operator, f"i{_name}"), _TWO, _LANES, _arithmetic(_code))
for _name, _code in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), _TWO, _MASK, _comparison(_code))
_define(operator.ne, _TWO, _MASK, _comparison("!="))
_define(operator.neg, _ONE, _LANES, _arithmetic("fneg"))
_define(operator.and_, (_MASK, _MASK), _MASK, ir.IRBuilder.and_)
_define(operator.or_, (_MASK, _MASK), _MASK, ir.IRBuilder.or_)
_define(abs, _ONE, _LANES, _llvm("fabs"))
_define(math.sqrt, _ONE, _LANES, _llvm("sqrt"))
_define(math.copysign, _TWO, _LANES, _llvm("copysign"))


_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_intrinsic
def spread(_: Any, value: Any) -> Any:
    """Put one float in every lane."""
    return _LANES(_LANES), _emitting(lambda _, lanes: lanes)


@_intrinsic
def where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Choose lane by lane. It also takes a bool and two floats, so a formula can serve both."""
    if mask != _MASK:
        return types.float64(types.bool_, types.float64, types.float64), _emitting(
            ir.IRBuilder.select
        )
    choose = _emitting(lambda builder, mask, a, b: builder.select(_truth(builder, mask), a, b))
    return _LANES(_MASK, _LANES, _LANES), choose


@_intrinsic
def least(_: Any, first: Any, second: Any) -> Any:
    """Give `min` in each lane."""
    return _LANES(_LANES, _LANES), _emitting(_extreme("<"))


@_intrinsic
def greatest(_: Any, first: Any, second: Any) -> Any:
    """Give `max` in each lane."""
    return _LANES(_LANES, _LANES), _emitting(_extreme(">"))


@_intrinsic
def fused(_: Any, first: Any, second: Any, addend: Any) -> Any:
    """Add to a product in one instruction, where it matters which product is chosen for that.

    It also takes three floats.
    """
    if _LANES not in (first, second, addend):
        return types.float64(*[types.float64] * 3), _emitting(_llvm("fmuladd"))
    return _LANES(_LANES, _LANES, _LANES), _emitting(_llvm("fmuladd"))


@_intrinsic
def any_lane(_: Any, mask: Any) -> Any:
    """Say whether a mask is true anywhere. Use it only to skip work that no lane needs."""

    def emit(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(_truth(builder, mask), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.bool_(_MASK), _emitting(emit)


@_intrinsic
def lane(_: Any, lanes: Any, place: Any) -> Any:
    """Read one lane."""
    return types.float64(_LANES, types.intp), _emitting(ir.IRBuilder.extract_element)


@_intrinsic
def with_lane(_: Any, lanes: Any, place: Any, value: Any) -> Any:
    """Return lanes with one of them replaced."""

    def emit(builder: Any, lanes: Any, place: Any, value: Any) -> Any:
        places = ir.VectorType(place.type, WIDTH)
        is_chosen = builder.icmp_signed("==", _repeat(builder, place), places(list(range(WIDTH))))
        return builder.select(is_chosen, _repeat(builder, value), lanes)

    return _LANES(_LANES, types.intp, types.float64), _emitting(emit)


@_intrinsic
def column(_: Any, size: Any) -> Any:
    """Make room for this many `Lanes` on the stack, until the kernel that asks for it returns.

    Ask outside any loop, and not in an inline kernel.
    """
    make = _emitting(lambda builder, size: builder.alloca(_VECTOR, size))
    return CPointer(_LANES)(types.intp), make


@_intrinsic
def power_of_two(_: Any, whole: Any) -> Any:
    """Raise 2 to whole numbers from -1022 to 1023."""

    def emit(builder: Any, whole: Any) -> Any:
        biased = builder.bitcast(builder.fadd(whole, _VECTOR([2.0**52 + 1023.0] * WIDTH)), _BITS)
        return builder.bitcast(builder.shl(biased, _BITS([52] * WIDTH)), _VECTOR)

    return _LANES(_LANES), _emitting(emit)


@_intrinsic
def binary_exponent(_: Any, positive: Any) -> Any:
    """Give the floor of the logarithm to base 2 of positive, normal numbers."""

    def emit(builder: Any, positive: Any) -> Any:
        biased = builder.lshr(builder.bitcast(positive, _BITS), _BITS([52] * WIDTH))
        offset = builder.or_(biased, builder.bitcast(_VECTOR([2.0**52] * WIDTH), _BITS))
        return builder.fsub(builder.bitcast(offset, _VECTOR), _VECTOR([2.0**52 + 1023.0] * WIDTH))

    return _LANES(_LANES), _emitting(emit)


@_intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Sum a tuple of coefficients, the constant first, as two chains that can overlap."""

    def emit(builder: Any, x: Any, packed: Any) -> Any:
        times, plus = _arithmetic("fmul"), _arithmetic("fadd")
        terms = [_repeat(builder, term) for term in cgutils.unpack_tuple(builder, packed)]
        square = times(builder, x, x)
        even, odd = (
            reduce(
                lambda total, term: plus(builder, times(builder, total, square), term), half[::-1]
            )
            for half in (terms[::2], terms[1::2])
        )
        return plus(builder, times(builder, odd, x), even)

    return _LANES(_LANES, coefficients), _emitting(emit)


def _address(context: Any, builder: Any, kind: Any, vector: Any, first: Any) -> Any:
    data = context.make_array(kind)(context, builder, vector).data
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


@_intrinsic
def _load_whole(_: Any, vector: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, vector, *values), align=8)

    return (_LANES(vector, types.intp), emit) if vector.layout == "C" else None


@_intrinsic
def _store_whole(_: Any, vector: Any, first: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, vector, *values[:2]), align=8)

    return (types.none(vector, types.intp, _LANES), emit) if vector.layout == "C" else None


@inline_kernel
def load(vector: Floats, first: int, end: int) -> Lanes:
    """Read a contiguous vector from `first` on. Lanes that would reach `end` repeat the first."""
    if first + WIDTH <= end:
        whole: Lanes = _load_whole(vector, first)
        return whole
    lanes: Lanes = spread(vector[first])
    for place in range(1, end - first):
        lanes = with_lane(lanes, place, vector[first + place])
    return lanes


@inline_kernel
def store(vector: Floats, first: int, end: int, lanes: Lanes) -> None:
    """Write lanes to a contiguous vector from `first` on, stopping short of `end`."""
    if first + WIDTH <= end:
        _store_whole(vector, first, lanes)
    else:
        for place in range(end - first):
            vector[first + place] = lane(lanes, place)
