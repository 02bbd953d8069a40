"""Eight numbers at a time: a SIMD value for kernels, which LLVM fits to the processor at hand.

Tree searches need the outcome of eight comparisons as bits, and sums in a fixed order. Automatic
vectorisation gives neither. ``Lanes`` take arithmetic, comparisons, ``&``, ``|``, ``~`` and ``abs``,
with a scalar standing for eight copies of itself. Nothing here runs outside a kernel.

Lanes of float32 are sixteen wide. They take arithmetic alone: no comparisons and no reductions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
WIDTH = 8
SINGLES_WIDTH = 16
_FEATURES = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
#: Whether lanes fit in one register. It may guide how a loop is unrolled, but never change a result.
HAS_WIDE_REGISTERS = "+avx512f" in _FEATURES

_INDEX = ir.IntType(32)
# A mask is kept in two halves: LLVM would pack a whole one into 16-bit lanes and back on AVX2.
_HALVES = ir.ArrayType(ir.VectorType(ir.IntType(1), WIDTH // 2), 2)
_Emit: TypeAlias = Callable[..., Any]


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.width = SINGLES_WIDTH if element == types.float32 else WIDTH
        super().__init__(f"Lanes({element})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.element).get_value_type()
        is_mask = lanes.element == types.boolean
        super().__init__(manager, lanes, _HALVES if is_mask else ir.VectorType(element, lanes.width))


_FLOATS, _SINGLES, _MASK = _LanesType(types.float64), _LanesType(types.float32), _LanesType(types.boolean)
_REALS = (_FLOATS, _SINGLES)


def _shuffle(builder: Any, value: Any, order: Sequence[int], second: Any = None) -> Any:
    lanes = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
    return builder.shuffle_vector(value, value if second is None else second, lanes)


def _split(builder: Any, value: Any) -> list[Any]:
    if value.type == _HALVES:
        return list(cgutils.unpack_tuple(builder, value, 2))
    half = value.type.count // 2
    return [_shuffle(builder, value, range(start, start + half)) for start in (0, half)]


def _by_halves(emit: _Emit) -> _Emit:
    """Apply an operation that takes or gives masks to each half."""

    def apply(builder: Any, *operands: Any) -> Any:
        low, high = (emit(builder, *half) for half in zip(*(_split(builder, v) for v in operands), strict=True))
        if low.type == _HALVES.element:
            return cgutils.pack_array(builder, [low, high])
        return _shuffle(builder, low, range(WIDTH), high)

    return apply


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _LanesType) -> Any:
    if isinstance(given, _LanesType):
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    blank = ir.Constant(ir.VectorType(scalar.type, wanted.width), ir.Undefined)
    copies = _shuffle(builder, builder.insert_element(blank, scalar, _INDEX(0)), [0] * wanted.width)
    return cgutils.pack_array(builder, _split(builder, copies)) if wanted == _MASK else copies


def _common_type(*operands: Any) -> _LanesType | None:
    found = {operand for operand in operands if isinstance(operand, _LanesType)}
    return found.pop() if len(found) == 1 else None


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[0].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(vector, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _define(function: Any, on_floats: _Emit | None, on_integers: _Emit | None, result: Any = None) -> None:
    """Teach Numba a lane-by-lane function of two operands."""

    def infer(first: Any, second: Any) -> Any:
        common = _common_type(first, second)
        supported = common is not None and (on_floats if common in _REALS else on_integers)
        return (result or common) if supported and not (result and common == _SINGLES) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common_type(*signature.args)
        emit = on_floats if common in _REALS else on_integers
        assert common is not None
        assert emit is not None
        emit = _by_halves(emit) if signature.return_type == _MASK else emit
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, given, common) for value, given in operands))

    type_callable(function)(lambda _: infer)
    for pair in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *pair)(lower)


def _define_unary(function: Any, operands: Sequence[_LanesType], emit: _Emit) -> None:
    type_callable(function)(lambda _: lambda given: given if given in operands else None)
    for operand in operands:
        lower_builtin(function, operand)(lambda _context, builder, _types, values: emit(builder, values[0]))


def _compare_floats(symbol: str) -> _Emit:
    return lambda builder, first, second: builder.fcmp_ordered(symbol, first, second)


def _compare_integers(symbol: str) -> _Emit:
    return lambda builder, first, second: builder.icmp_signed(symbol, first, second)


def _pick(compare: _Emit) -> _Emit:
    return lambda builder, first, second: builder.select(compare(builder, first, second), first, second)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    """The smaller value in each lane; ``second`` where either is NaN."""


def maximum(first: Lanes, second: Lanes) -> Lanes:
    """The larger value in each lane; ``second`` where either is NaN."""


def sqrt(values: Lanes) -> Lanes:
    """The square root of each lane."""


def copysign(sizes: Lanes, signs: Lanes) -> Lanes:
    """The first value with the sign of the second, in each lane."""


def rough_log2(values: Lanes) -> Lanes:
    """Of positive float32 lanes: exact at the powers of two, and straight in between."""


def _rough_log2(builder: Any, value: Any) -> Any:
    """Read as an integer, a float's bits are its exponent followed by its fraction."""
    whole = builder.sitofp(builder.bitcast(value, ir.VectorType(_INDEX, SINGLES_WIDTH)), value.type)
    scaled = builder.fmul(whole, ir.Constant(value.type, [2.0**-23] * SINGLES_WIDTH))
    return builder.fsub(scaled, ir.Constant(value.type, [127.0] * SINGLES_WIDTH))


_Builder = ir.IRBuilder
for _functions, _on_floats, _on_integers in (
    ((operator.add, operator.iadd), _Builder.fadd, _Builder.add),
    ((operator.sub, operator.isub), _Builder.fsub, _Builder.sub),
    ((operator.mul, operator.imul), _Builder.fmul, None),
    ((operator.truediv, operator.itruediv), _Builder.fdiv, None),
    ((operator.and_, operator.iand), None, _Builder.and_),
    ((operator.or_, operator.ior), None, _Builder.or_),
    ((minimum,), _pick(_compare_floats("<")), _pick(_compare_integers("<"))),
    ((maximum,), _pick(_compare_floats(">")), _pick(_compare_integers(">"))),
    ((copysign,), lambda builder, sizes, signs: _llvm(builder, "copysign", sizes, signs), None),
):
    for _function in _functions:
        _define(_function, _on_floats, _on_integers)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _compare_floats(_symbol), _compare_integers(_symbol), _MASK)
_define_unary(operator.invert, [_MASK], _by_halves(_Builder.not_))
_define_unary(operator.neg, _REALS, _Builder.fneg)
_define_unary(abs, _REALS, lambda builder, value: _llvm(builder, "fabs", value))
_define_unary(sqrt, _REALS, lambda builder, value: _llvm(builder, "sqrt", value))
_define_unary(rough_log2, [_SINGLES], _rough_log2)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Point at a run of neighbours along the last axis of a C-ordered array."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True))
    else:
        given = [(values[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    if context.enable_boundscheck:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(_LanesType(array_type.dtype).width - 1))]
        cgutils.get_item_pointer(context, builder, array_type, array, last, boundscheck=True)
    first = cgutils.get_item_pointer(context, builder, array_type, array, index, boundscheck=context.enable_boundscheck)
    return builder.bitcast(first, context.get_value_type(_LanesType(array_type.dtype)).as_pointer())


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """Read ``array[index]`` and the values after it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=array.dtype.bitwidth // 8)

    return (_LanesType(array.dtype)(array, index), lower) if array.layout == "C" else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write ``array[index]`` and the values after it."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    fits = array.layout == "C" and lanes == _LanesType(array.dtype)
    return (types.void(array, index, lanes), lower) if fits else None


@intrinsic
def splat(_typing: Any, scalar: Any) -> Any:
    """A number or a truth value in every lane."""
    result = _LanesType(types.unliteral(scalar))
    return result(scalar), lambda context, builder, _, values: _widen(context, builder, values[0], scalar, result)


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """The integers 0 to 7."""
    constant = ir.Constant(ir.VectorType(ir.IntType(64), WIDTH), list(range(WIDTH)))
    return _LanesType(types.int64)(), lambda *_: constant


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """``chosen`` in the lanes where the mask holds, else ``otherwise``."""
    result = _common_type(chosen, otherwise) or _LanesType(types.unliteral(chosen))

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = _widen(context, builder, values[1], chosen, result)
        second = _widen(context, builder, values[2], otherwise, result)
        return _by_halves(_Builder.select)(builder, values[0], first, second)

    return result(mask, chosen, otherwise), lower


@intrinsic
def multiply_add(_typing: Any, first: Any, second: Any, addend: Any) -> Any:
    """``first * second + addend``, in one rounding where the processor can."""
    result = _common_type(first, second, addend) or _FLOATS

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return _llvm(builder, "fmuladd", *(_widen(context, builder, *pair, result) for pair in operands))

    return result(first, second, addend), lower


@intrinsic
def bits(_typing: Any, mask: Any) -> Any:
    """A mask as an integer, with lane 0 in the lowest bit."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        low, high = _split(builder, values[0])
        whole = _shuffle(builder, low, range(WIDTH), high)
        return builder.zext(builder.bitcast(whole, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def lane(_typing: Any, lanes: Any, number: Any) -> Any:
    """The value in one lane."""
    return lanes.element(lanes, number), lambda _c, builder, _s, values: builder.extract_element(*values)


@intrinsic
def lowest_bit(_typing: Any, _word: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.cttz(values[0], cgutils.true_bit)


@intrinsic
def highest_bit(_typing: Any, _word: Any) -> Any:
    """The position of the highest set bit of a non-zero integer."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(63), builder.ctlz(values[0], cgutils.true_bit))

    return types.int64(types.int64), lower


@intrinsic
def count_bits(_typing: Any, _word: Any) -> Any:
    """The number of set bits of an integer."""
    return types.int64(types.int64), lambda _c, builder, _s, values: builder.ctpop(values[0])


def _reduction(combine: _Emit) -> Any:
    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        while value.type.count > 1:
            value = combine(builder, *_split(builder, value))
        return builder.extract_element(value, _INDEX(0))

    return intrinsic(lambda _typing, _lanes: (types.float64(_FLOATS), lower))


total = _reduction(_Builder.fadd)
smallest = _reduction(_pick(_compare_floats("<")))
largest = _reduction(_pick(_compare_floats(">")))
