"""Floating-point arrays that carry a bound on their own error, as flint's balls do."""

# FloatBall has only those forms of an array's methods that the algorithms use.
# mypy: disable-error-code="override"

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from effluct.numeric.arithmetic.arrays import Floats, Numbers

if TYPE_CHECKING:
    _ArrayLike = Numbers  # NumPy's operators and functions take a FloatBall as they take an array
else:
    _ArrayLike = NDArrayOperatorsMixin

UNDERFLOW = 1e-290  # added wherever a result could have been flushed to zero
_ROUNDOFF = {np.dtype(t): np.finfo(t).eps / 2 for t in (np.float64, np.longdouble)}
_LIBRARY_ERROR = 4  # allowance for exp, log and their kin, in units of the roundoff


class FloatBall(_ArrayLike):
    """mid ± rad, elementwise. Plain numbers that it meets are taken as exact."""

    __slots__ = ("mid", "rad")

    def __init__(self, mid: Floats, rad: Floats | None = None) -> None:
        self.mid = mid
        self.rad = np.zeros_like(mid) if rad is None else rad

    @property  # type: ignore[misc]
    def shape(self) -> tuple[int, ...]:
        return tuple(self.mid.shape)

    @property
    def dtype(self) -> Any:
        return self.mid.dtype

    def __len__(self) -> int:
        return len(self.mid)

    def __getitem__(self, index: Any) -> "FloatBall":
        return FloatBall(self.mid[index], self.rad[index])

    def __setitem__(self, index: Any, value: Numbers | float) -> None:
        self.mid[index], self.rad[index] = _parts(value)

    def copy(self) -> "FloatBall":
        return FloatBall(self.mid.copy(), self.rad.copy())

    def reshape(self, *shape: Any) -> "FloatBall":
        return FloatBall(self.mid.reshape(*shape), self.rad.reshape(*shape))

    def swapaxes(self, a: int, b: int) -> "FloatBall":
        return FloatBall(self.mid.swapaxes(a, b), self.rad.swapaxes(a, b))

    def sum(self, axis: int) -> "FloatBall":
        count = self.mid.shape[axis]
        if count == 1:
            return FloatBall(self.mid.sum(axis), self.rad.sum(axis))
        if count > 8:  # in pairs, so that the bound grows as log n
            terms, half = self.swapaxes(0, axis), count // 2
            paired = np.concatenate([terms[:half] + terms[half : 2 * half], terms[2 * half :]])
            return paired.swapaxes(0, axis).sum(axis)
        slack = (count - 1) * _ROUNDOFF[self.dtype] * np.abs(self.mid)
        return FloatBall(self.mid.sum(axis), (self.rad + slack).sum(axis))

    def bilinear(
        self, other: Numbers, product: Callable[[Floats, Floats], Floats], n: int
    ) -> "FloatBall":
        """`product(self, other)` for a product, such as a matrix one, that sums n terms."""
        size = np.abs(self.mid)
        own = self.rad + (n * _ROUNDOFF[self.dtype]) * size
        if not isinstance(other, FloatBall):
            return FloatBall(product(self.mid, other), product(own, np.abs(other)) + UNDERFLOW)
        rad = product(own, np.abs(other.mid) + other.rad) + product(size, other.rad)
        return FloatBall(product(self.mid, other.mid), rad + UNDERFLOW)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Numbers, **options: Any) -> Any:
        rule = _RULES.get(ufunc)
        return NotImplemented if rule is None or options or method != "__call__" else rule(*inputs)

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function is np.where:
            yes, no = _parts(args[1]), _parts(args[2])
            return FloatBall(*(np.where(args[0], a, b) for a, b in zip(yes, no, strict=True)))
        if function in (np.stack, np.concatenate):
            items = [x if isinstance(x, FloatBall) else FloatBall(x) for x in args[0]]
            mids, rads = [x.mid for x in items], [x.rad for x in items]
            return FloatBall(*(function(part, *args[1:], **options) for part in (mids, rads)))
        if function is np.broadcast_to:
            return FloatBall(*(function(part, *args[1:]) for part in _parts(args[0])))
        return NotImplemented


def _parts(x: Numbers | float) -> tuple[Any, Any]:
    return (x.mid, x.rad) if isinstance(x, FloatBall) else (x, 0)


def _rounded(mid: Floats, rad: Floats, units: int = 1) -> FloatBall:
    total = np.abs(mid)
    total *= units * _ROUNDOFF[mid.dtype]
    total += rad
    return FloatBall(mid, total)


def _additive(operation: Any) -> Callable[[Numbers, Numbers], FloatBall]:
    def rule(x: Numbers, y: Numbers) -> FloatBall:
        (a, r), (b, s) = _parts(x), _parts(y)
        return _rounded(operation(a, b), r + s)

    return rule


def _multiply(x: Any, y: Any) -> FloatBall:
    if not isinstance(x, FloatBall):
        x, y = y, x
    if not isinstance(y, FloatBall):
        return _rounded(x.mid * y, x.rad * np.abs(y) + UNDERFLOW)
    rad = x.rad * (np.abs(y.mid) + y.rad)
    rad += np.abs(x.mid) * y.rad
    rad += UNDERFLOW
    return _rounded(x.mid * y.mid, rad)


def _divide(x: Numbers, y: Numbers) -> FloatBall:
    (a, r), (b, s) = _parts(x), _parts(y)
    mid = a / b
    return _rounded(mid, (r + np.abs(mid) * s) / np.maximum(np.abs(b) - s, 0) + UNDERFLOW)


def _growth(rad: Floats) -> Floats:
    """At least exp(rad) − 1, more cheaply."""
    return rad / np.maximum(1 - rad, 0)


def _exp(x: FloatBall) -> FloatBall:
    mid = np.exp(x.mid)
    return _rounded(mid, mid * _growth(x.rad) + UNDERFLOW, _LIBRARY_ERROR)


def _expm1(x: FloatBall) -> FloatBall:
    mid = np.expm1(x.mid)
    slope = mid + (1 + 1e-14)  # at least exp(x), also where mid has been rounded to −1
    return _rounded(mid, slope * _growth(x.rad), _LIBRARY_ERROR)


def _log(x: FloatBall) -> FloatBall:
    return _rounded(np.log(x.mid), x.rad / np.maximum(x.mid - x.rad, 0), _LIBRARY_ERROR)


def _log1p(x: FloatBall) -> FloatBall:
    return _rounded(np.log1p(x.mid), x.rad / np.maximum(1 + x.mid - x.rad, 0), _LIBRARY_ERROR)


def _sqrt(x: FloatBall) -> FloatBall:
    mid = np.sqrt(x.mid)
    return _rounded(mid, x.rad / (mid + np.sqrt(x.mid - x.rad)))


def _lipschitz(
    function: Any, slope: Callable[[Floats], Floats | float]
) -> Callable[[FloatBall], FloatBall]:
    def rule(x: FloatBall) -> FloatBall:
        return _rounded(function(x.mid), x.rad * slope(np.abs(x.mid) + x.rad), _LIBRARY_ERROR)

    return rule


def _extreme(operation: Any) -> Callable[[Numbers, Numbers], FloatBall]:
    def rule(x: Numbers, y: Numbers) -> FloatBall:
        (a, r), (b, s) = _parts(x), _parts(y)
        return FloatBall(operation(a, b), np.maximum(r, s) + np.zeros_like(a + b))

    return rule


def _sign(x: FloatBall) -> FloatBall:
    return FloatBall(np.sign(x.mid), np.where(np.abs(x.mid) > x.rad, 0, 2).astype(x.dtype))


_RULES: dict[Any, Callable[..., FloatBall]] = {
    np.add: _additive(np.add),
    np.subtract: _additive(np.subtract),
    np.multiply: _multiply,
    np.true_divide: _divide,
    np.negative: lambda x: FloatBall(-x.mid, x.rad),
    np.absolute: lambda x: FloatBall(np.abs(x.mid), x.rad),
    np.sign: _sign,
    np.maximum: _extreme(np.maximum),
    np.minimum: _extreme(np.minimum),
    np.exp: _exp,
    np.expm1: _expm1,
    np.log: _log,
    np.log1p: _log1p,
    np.sqrt: _sqrt,
    **{f: _lipschitz(f, lambda _: 1) for f in (np.sin, np.cos, np.tanh)},
    **{f: _lipschitz(f, np.cosh) for f in (np.sinh, np.cosh)},
}
