"""The operations of `lanes` as LLVM vectors, through Numba's extension interface."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mususie_ppl.kernels.lanes_numpy import WIDTH

# An intrinsic's callers do not pass its first parameter, which a type checker cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
_FUSE = ("contract",)
# ln 2 in two parts, so that an integer times the first is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10


class Lanes(types.Type):
    """The Numba type of `WIDTH` doubles."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _constant(value: float, kind: Any = _DOUBLES) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _widened(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return the arguments as vectors, repeating any that is a plain number."""
    vectors = []
    for value, kind in zip(arguments, signature.args, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_constant(0.0), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _constant(0, _INDICES))
        vectors.append(value)
    return vectors


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_widened(context, builder, signature, arguments), flags=_FUSE)

    for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda context, builder, signature, arguments: emit(
        builder, *_widened(context, builder, signature, arguments)
    )


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    index = [
        context.cast(builder, builder.extract_value(arguments[1], axis), kind, types.intp)
        for axis, kind in enumerate(index_type)
    ]
    array = context.make_array(array_type)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, _DOUBLES.as_pointer())


def _addressable(array: Any, index: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64 and array.ndim == len(index)


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """Read `WIDTH` entries along the last axis, starting at an index tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_DOUBLES)

    return (_LANES(array, index), generate) if _addressable(array, index) else None


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes along the last axis, starting at an index tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, _LANES), generate) if _addressable(array, index) else None


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """Repeat a number in every lane."""
    return _LANES(value), _generator(lambda builder, vector: vector)


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def maximum(typer: Any, left: Any, right: Any) -> Any:
    """The larger value in each lane."""
    return _LANES(left, right), _generator(_maximum)


@intrinsic
def if_positive(typer: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` where `test` > 0 and `otherwise` elsewhere."""

    def emit(builder: Any, test: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", test, _constant(0.0)), then, otherwise)

    return _LANES(test, then, otherwise), _generator(emit)


def _fold(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    step = WIDTH // 2
    while step:
        partner = ir.Constant(_INDICES, [lane ^ step for lane in range(WIDTH)])
        vector = combine(vector, builder.shuffle_vector(vector, vector, partner))
        step //= 2
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def total(typer: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(value), _generator(lambda builder, vector: _fold(builder, vector, builder.fadd))


@intrinsic
def largest(typer: Any, value: Any) -> Any:
    """The largest of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        return _fold(builder, vector, lambda left, right: _maximum(builder, left, right))

    return types.float64(value), _generator(emit)


def _multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(left, right, flags=_FUSE), addend, flags=_FUSE)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Estrin's scheme: its dependency chain is logarithmic in the degree, where Horner's is linear."""
    terms = [_constant(value) for value in coefficients]
    while len(terms) > 1:
        pairs = [_multiply_add(builder, terms[i + 1], x, terms[i]) for i in range(0, len(terms) - 1, 2)]
        terms = pairs + terms[2 * len(pairs) :]
        x = builder.fmul(x, x)
    return terms[0]


def _exp(builder: Any, x: Any) -> Any:
    # Adding 1.5 * 2**52 rounds to an integer and leaves that integer in the low bits.
    rounder = _constant(1.5 * 2**52)
    shifted = _multiply_add(builder, x, _constant(1 / math.log(2)), rounder)
    power = builder.fsub(shifted, rounder)
    rest = _multiply_add(builder, power, _constant(-_LN2_HIGH), x)
    rest = _multiply_add(builder, power, _constant(-_LN2_LOW), rest)
    series = _polynomial(builder, rest, [1 / math.factorial(i) for i in range(13)])
    exponent = builder.shl(builder.bitcast(shifted, _BITS), _constant(52, _BITS))
    value = builder.bitcast(builder.add(builder.bitcast(series, _BITS), exponent), _DOUBLES)
    return builder.select(builder.fcmp_ordered(">", x, _constant(-700.0)), value, _constant(0.0))


@intrinsic
def exp(typer: Any, value: Any) -> Any:
    """e**x for x < 709, to a few units in the last place. Zero below −700."""
    return _LANES(value), _generator(_exp)


def _log(builder: Any, x: Any) -> Any:
    # x = 2**power * m with m in [√½, √2), and log m = 2 atanh((m − 1) / (m + 1)).
    bits = builder.bitcast(x, _BITS)
    root_half = int(np.float64(math.sqrt(0.5)).view(np.int64))
    power = builder.ashr(builder.sub(bits, _constant(root_half, _BITS)), _constant(52, _BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(power, _constant(52, _BITS))), _DOUBLES)
    ratio = builder.fdiv(builder.fsub(m, _constant(1.0)), builder.fadd(m, _constant(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * i + 1) for i in range(10)])
    whole = builder.sitofp(builder.trunc(power, _INDICES), _DOUBLES)
    return _multiply_add(builder, whole, _constant(math.log(2)), builder.fmul(ratio, series))


@intrinsic
def log(typer: Any, value: Any) -> Any:
    """The natural logarithm of a positive, finite, normal number, to a few units in the last place."""
    return _LANES(value), _generator(_log)
