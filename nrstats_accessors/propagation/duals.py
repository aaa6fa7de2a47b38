"""Exact derivatives of plain NumPy functions, by carrying slopes along with the values.

The rules are themselves plain NumPy, so a Dual of Duals gives second derivatives, and a Dual of a
fit's tracers gives the operations that compute its Jacobian.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


def _by_base(d: Any, out: Any, a: Any, b: Any) -> Any:
    # The slope of a**0 is zero, even where a**-1 is infinite.
    return d * b * a ** (b - 1.0 * ((a != 0) | (b != 0)))


def _by_exponent(d: Any, out: Any, a: Any, b: Any) -> Any:
    return d * out * np.log(a + 1.0 * (a == 0))


def _angle_slope(d: Any, along: Any, across: Any) -> Any:
    radius = np.hypot(along, across)
    return d / radius * (across / radius)


def _of_the_chosen(prefers: np.ufunc) -> tuple[Callable[..., Any], ...]:
    return (
        lambda d, out, a, b: np.where(prefers(a, b) | np.isnan(a), d, 0.0),
        lambda d, out, a, b: np.where(prefers(a, b) | np.isnan(a), 0.0, d),
    )


# For each argument, the change in the result `out` when that argument changes by d.
# Dividing d first keeps the products in range at any scale.
_RULES: dict[np.ufunc, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda d, *_: d, lambda d, *_: d),
    np.subtract: (lambda d, *_: d, lambda d, *_: -d),
    np.multiply: (lambda d, out, a, b: d * b, lambda d, out, a, b: d * a),
    np.divide: (lambda d, out, a, b: d / b, lambda d, out, a, b: -(d / b) * out),
    np.power: (_by_base, _by_exponent),
    np.float_power: (_by_base, _by_exponent),
    np.remainder: (lambda d, *_: d, lambda d, out, a, b: -d * (a // b)),
    np.hypot: (lambda d, out, a, b: d * (a / out), lambda d, out, a, b: d * (b / out)),
    np.arctan2: (
        lambda d, out, a, b: _angle_slope(d, a, b),
        lambda d, out, a, b: -_angle_slope(d, b, a),
    ),
    np.logaddexp: (
        lambda d, out, a, b: d * np.exp(a - out),
        lambda d, out, a, b: d * np.exp(b - out),
    ),
    np.maximum: _of_the_chosen(np.greater_equal),
    np.minimum: _of_the_chosen(np.less_equal),
    np.positive: (lambda d, *_: d,),
    np.negative: (lambda d, *_: -d,),
    np.absolute: (lambda d, out, x: np.where(x < 0, -d, d),),
    np.fabs: (lambda d, out, x: np.where(x < 0, -d, d),),
    np.reciprocal: (lambda d, out, x: -(d / x) * out,),
    np.square: (lambda d, out, x: 2 * d * x,),
    np.sqrt: (lambda d, out, x: d / (2 * out),),
    np.cbrt: (lambda d, out, x: d / (3 * out * out),),
    np.exp: (lambda d, out, x: d * out,),
    np.exp2: (lambda d, out, x: d * out * np.log(2),),
    np.expm1: (lambda d, out, x: d * np.exp(x),),
    np.log: (lambda d, out, x: d / x,),
    np.log2: (lambda d, out, x: d / x / np.log(2),),
    np.log10: (lambda d, out, x: d / x / np.log(10),),
    np.log1p: (lambda d, out, x: d / (1 + x),),
    np.sin: (lambda d, out, x: d * np.cos(x),),
    np.cos: (lambda d, out, x: -d * np.sin(x),),
    np.tan: (lambda d, out, x: d * (1 + out * out),),
    np.arcsin: (lambda d, out, x: d / np.sqrt((1 - x) * (1 + x)),),
    np.arccos: (lambda d, out, x: -d / np.sqrt((1 - x) * (1 + x)),),
    np.arctan: (lambda d, out, x: _angle_slope(d, x, 1.0),),
    np.sinh: (lambda d, out, x: d * np.cosh(x),),
    np.cosh: (lambda d, out, x: d * np.sinh(x),),
    np.tanh: (lambda d, out, x: d * (2 * np.exp(-abs(x)) / (1 + np.exp(-2 * abs(x)))) ** 2,),
    np.arcsinh: (lambda d, out, x: d / np.hypot(x, 1.0),),
    np.arccosh: (lambda d, out, x: d / np.sqrt(x - 1) / np.sqrt(x + 1),),
    np.arctanh: (lambda d, out, x: d / ((1 - x) * (1 + x)),),
    **dict.fromkeys((np.radians, np.deg2rad), (lambda d, *_: np.radians(d),)),
    **dict.fromkeys((np.degrees, np.rad2deg), (lambda d, *_: np.degrees(d),)),
}
# Those of scipy.special go by name, which spares importing it.
_SPECIAL_RULES: dict[str, tuple[Callable[..., Any], ...]] = {
    "erf": (lambda d, out, x: d * np.exp(-x * x) * (2 / np.sqrt(np.pi)),),
    "erfc": (lambda d, out, x: d * np.exp(-x * x) * (-2 / np.sqrt(np.pi)),),
    "ndtr": (lambda d, out, x: d * np.exp(-x * x / 2) * (1 / np.sqrt(2 * np.pi)),),
    "expit": (lambda d, out, x: d * np.exp(-abs(x)) / (1 + np.exp(-abs(x))) ** 2,),
}
_PIECEWISE_CONSTANT = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.bitwise_and, np.bitwise_or, np.invert, np.logical_and, np.logical_or, np.logical_not),
    *(np.isnan, np.isfinite, np.sign, np.floor, np.ceil, np.trunc, np.rint, np.floor_divide),
}


def _rules_of(ufunc: np.ufunc) -> tuple[Callable[..., Any], ...] | None:
    if (
        ufunc not in _RULES
        and getattr(sys.modules.get("scipy.special"), ufunc.__name__, 0) is ufunc
    ):
        return _SPECIAL_RULES.get(ufunc.__name__)
    return _RULES.get(ufunc)


def is_differentiable(ufunc: np.ufunc) -> bool:
    return ufunc in _PIECEWISE_CONSTANT or _rules_of(ufunc) is not None


class Dual(NDArrayOperatorsMixin):
    """A value for each row, and its slope along each input that it depends on.

    Whatever has no rule raises TypeError, and so does anything that could mix the rows.
    """

    __slots__ = ("slopes", "value")

    def __init__(self, value: Any, slopes: Mapping[str, Any] | None = None) -> None:
        self.value = value
        self.slopes = slopes or {}

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in COMPOSED:
            return COMPOSED[ufunc](*inputs)
        duals = [as_dual(given) for given in inputs]
        values = [dual.value for dual in duals]
        if ufunc in _PIECEWISE_CONSTANT:
            return Dual(ufunc(*values))
        if (rules := _rules_of(ufunc)) is None:
            return NotImplemented
        out = ufunc(*values)
        slopes: dict[str, Any] = {}
        for dual, rule in zip(duals, rules, strict=True):
            for name, slope in dual.slopes.items():
                change = rule(slope, out, *values)
                slopes[name] = slopes[name] + change if name in slopes else change
        return Dual(out, slopes)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            return _where(*inputs, **options)
        return COMPOSED[function](*inputs, **options) if function in COMPOSED else NotImplemented

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("The slopes would be lost.")

    __array__ = __bool__ = __float__ = _refuse

    # As with numbers, `x *= 2` leaves other names for x alone.
    __iadd__ = NDArrayOperatorsMixin.__add__
    __isub__ = NDArrayOperatorsMixin.__sub__
    __imul__ = NDArrayOperatorsMixin.__mul__
    __itruediv__ = NDArrayOperatorsMixin.__truediv__
    __ipow__ = NDArrayOperatorsMixin.__pow__


def as_dual(given: Any) -> Dual:
    if isinstance(given, Dual):
        return given
    if np.ndim(given) or np.asarray(given).dtype.kind not in "biuf":
        raise TypeError("A constant must be one real number.")
    return Dual(given)


def _where(condition: Any, chosen: Any, other: Any) -> Dual:
    condition, chosen, other = as_dual(condition).value, as_dual(chosen), as_dual(other)
    slopes = {
        name: np.where(condition, chosen.slopes.get(name, 0.0), other.slopes.get(name, 0.0))
        for name in {**chosen.slopes, **other.slopes}
    }
    return Dual(np.where(condition, chosen.value, other.value), slopes)


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    if a_min is not None and a_max is not None:  # Then NumPy keeps the sign of a zero in x.
        x = np.where((x < a_min) | np.isnan(a_min), a_min, x)
        return np.where((x > a_max) | np.isnan(a_max), a_max, x)
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _polyval(coefficients: Any, x: Any) -> Any:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def _sinc(x: Any) -> Any:
    angle = np.pi * np.where(x == 0, 1e-20, x)
    return np.sin(angle) / angle


# Functions that are written in terms of those with a rule.
COMPOSED: dict[Any, Callable[..., Any]] = {
    np.heaviside: lambda x, at_zero: np.where(x == 0, at_zero, (np.sign(x) + 1) / 2),
    np.clip: _clip,
    np.sinc: _sinc,
    np.polyval: _polyval,
}
