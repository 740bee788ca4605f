"""`Lanes`: WIDTH numbers that are computed on together, as one SIMD value.

Arithmetic and comparisons work lane by lane and accept plain numbers. A comparison gives 1 or 0 in each lane (0
for NaN), and `&`, `|` and `~` combine such truths. The type is explicit because LLVM vectorises none of these loops.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Four lanes fill one AVX register, or two of SSE or NEON, where the second hides the latency of the first.
WIDTH = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


LANES = LanesType()
Lanes: TypeAlias = Annotated[Any, LANES]


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Code that puts a number into every lane."""
    if kind == LANES:
        return value
    one = builder.insert_element(VECTOR(None), context.cast(builder, value, kind, types.float64), _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(widened(context, builder, *pair) for pair in zip(values, signature.args)))

    return lower


def _unary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a: LANES if a == LANES else None)
    lower_builtin(function, LanesType)(_lowering(emit))


def _binary(function: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: LANES if LANES in (a, b) else None)
    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *pair)(_lowering(emit))


def _is_true(builder: Any, truths: Any) -> Any:
    return builder.fcmp_ordered("!=", truths, VECTOR(None))


def _truths(builder: Any, bits: Any) -> Any:
    return builder.select(bits, VECTOR([1.0] * WIDTH), VECTOR(None))


def _call(name: str) -> Callable[..., Any]:
    kind, symbol = ir.FunctionType(VECTOR, [VECTOR]), f"llvm.{name}.v{WIDTH}f64"
    return lambda builder, a: builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), [a])


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: _truths(builder, builder.fcmp_ordered(sign, a, b))


def _logic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: _truths(builder, getattr(builder, name)(_is_true(builder, a), _is_true(builder, b)))


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _binary(getattr(operator, _name), _arithmetic(_instruction))
    _binary(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
for _name, _sign in (("gt", ">"), ("ge", ">="), ("lt", "<"), ("le", "<="), ("eq", "==")):
    _binary(getattr(operator, _name), _comparison(_sign))
_binary(operator.and_, _logic("and_"))
_binary(operator.or_, _logic("or_"))
_unary(operator.invert, lambda builder, a: _truths(builder, builder.fcmp_unordered("==", a, VECTOR(None))))
_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(abs, _call("fabs"))


def _fold(join: Callable[..., Any]) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        width = WIDTH
        while (width := width // 2) > 0:
            halves = (ir.VectorType(_INDEX, width)(list(range(first, first + width))) for first in (0, width))
            a = join(builder, *(builder.shuffle_vector(a, a, half) for half in halves))
        return builder.extract_element(a, _INDEX(0))

    return emit


def _any(builder: Any, truths: Any) -> Any:
    bits = builder.bitcast(_is_true(builder, truths), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _of_one(result: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a: (result(a), _lowering(emit)))


def _of_two(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (LANES(a, b), _lowering(emit)))


def _select(builder: Any, truths: Any, yes: Any, no: Any) -> Any:
    return builder.select(_is_true(builder, truths), yes, no)


splat = _of_one(LANES, lambda builder, a: a)
root = _of_one(LANES, _call("sqrt"))
larger, smaller = _of_two(_extreme(">")), _of_two(_extreme("<"))  # the second argument, if either is NaN
where: Any = intrinsic(lambda _, truths, yes, no: (LANES(truths, yes, no), _lowering(_select)))
any_lane = _of_one(types.boolean, _any)
lane_sum = _of_one(types.float64, _fold(_arithmetic("fadd")))
lane_max = _of_one(types.float64, _fold(_extreme(">")))
lane_numbers: Any = intrinsic(lambda _: (LANES(), lambda *_: VECTOR([float(k) for k in range(WIDTH)])))
