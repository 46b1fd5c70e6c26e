"""The standard normal quantile, by algorithm AS 241 (Wichura, Applied Statistics 37, 1988).

The branches are arranged so that they vectorise. Each batch sets its tail probabilities aside,
takes the central formula everywhere, and then works out the tails together.
"""

import math
from typing import Any

import numpy as np

from mcdist import lanes
from mcdist.arrays import Floats, Ints
from mcdist.compiling import kernel, subroutine
from mcdist.inputs.intrinsics import bits_of, float_of, multiply_add, trailing_zeros

BATCH = 1024
CENTRAL_REACH = 0.425
FAR_TAIL = math.exp(-25)

# Numerators and denominators, highest power first.
# fmt: off
CENTRAL = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
     4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
     1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
     2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
     4.2313330701600911252e1, 1.0),
)
NEAR = (
    (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
     1.27045825245236838258, 3.64784832476320460504, 5.76949722146069140550,
     4.63033784615654529590, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940,
     2.05319162663775882187, 1.0),
)
FAR = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
     2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580,
     5.46378491116411436990, 6.65790464350110377720),
    (2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
     7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
     5.99832206555887937690e-1, 1.0),
)
# fmt: on
ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


def normal_quantile(u: Floats, out: Floats | None = None) -> Floats:
    """The standard normal quantile of each element. `out` must be C-contiguous, and may be `u`."""
    if out is None:
        out = np.array(u, dtype=float, order="C")
    elif out is not u:
        out[...] = u
    if not out.flags.c_contiguous or out.dtype != float:
        raise ValueError("out must be a C-contiguous array of float64.")
    _quantiles_in_place(out.reshape(-1))
    return out


@kernel(inline="always")
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for index in range(1, len(coefficients)):
        value = multiply_add(value, x, coefficients[index])
    return value


@kernel(inline="always")
def _rational(polynomials: tuple[tuple[float, ...], ...], x: Any) -> Any:
    """Of lanes, whose sums do not wait for each other as those of a plain loop would."""
    numerator, denominator = polynomials
    top, bottom = lanes.filled(numerator[0]), lanes.filled(denominator[0])
    for index in range(1, len(numerator)):
        top = lanes.multiply_add(top, x, numerator[index])
        bottom = lanes.multiply_add(bottom, x, denominator[index])
    return top / bottom


@kernel(inline="always")
def _log(x: float) -> float:
    """The logarithm of a normal float, by a series, because libm's would not vectorise."""
    shifted = bits_of(x) + (bits_of(1.0) - bits_of(math.sqrt(0.5)))
    exponent = float_of(bits_of(2.0**52) | (shifted >> 52)) - (2.0**52 + 1023)
    mantissa = float_of((shifted & (2**52 - 1)) + bits_of(math.sqrt(0.5)))
    ratio = (mantissa - 1) / (mantissa + 1)
    return multiply_add(exponent, math.log(2), ratio * _polynomial(ATANH_SERIES, ratio * ratio))


@subroutine
def _central(batch: Floats, places: Ints, tails: Floats) -> int:
    """Take the central formula, and set the tails aside. The batch is whole lanes long.

    Marking 64 values at a time as bits avoids a mispredicted branch for each tail.
    """
    count = np.uint64(0)
    for start in range(0, len(batch), 64):
        stop, marks = min(start + 64, len(batch)), np.int64(0)
        for i in range(start, stop, lanes.WIDTH):
            offset = lanes.load(batch, i, 0.5) - 0.5
            marks |= lanes.marks_above(lanes.greater(offset, -1.0 * offset), CENTRAL_REACH) << (
                i - start
            )
        while marks:
            place = np.uint64(start + trailing_zeros(marks))
            places[count], tails[count] = place, batch[place]
            count += np.uint64(1)
            marks &= marks - 1
        for i in range(start, stop, lanes.WIDTH):
            offset = lanes.load(batch, i, 0.5) - 0.5
            near = lanes.multiply_add(-1.0 * offset, offset, 0.180625)
            lanes.store(batch, i, offset * _rational(CENTRAL, near))
    return int(np.int64(count))


@subroutine
def _far_size(tail: float) -> float:
    x = math.sqrt(-math.log(tail)) - 5
    return _polynomial(FAR[0], x) / _polynomial(FAR[1], x) if tail else math.inf


@kernel()
def _quantiles_in_place(values: Floats) -> None:
    places, tails, sizes = np.empty(BATCH, np.int64), np.empty(BATCH), np.empty(BATCH)
    whole, last = len(values) - len(values) % lanes.WIDTH, np.empty(lanes.WIDTH)
    lanes.store(
        last, 0, lanes.load(values, whole, 0.5) if whole < len(values) else lanes.filled(0.5)
    )
    for start in range(0, whole + BATCH, BATCH):
        batch = values[start : min(start + BATCH, whole)] if start < whole else last
        count = _central(batch, places, tails)
        for i in range(count):
            sizes[i] = _log(min(tails[i], 1 - tails[i]))
        for i in range(count):
            sizes[i] = math.sqrt(-sizes[i]) - 1.6
        for i in range(count, count + -count % lanes.WIDTH):
            sizes[i] = 0.0
        for i in range(0, count, lanes.WIDTH):
            lanes.store(sizes, i, _rational(NEAR, lanes.load(sizes, i, 0.0)))
        for i in range(count):
            u = tails[i]
            size = _far_size(min(u, 1 - u)) if min(u, 1 - u) < FAR_TAIL else sizes[i]
            batch[np.uint64(places[i])] = math.copysign(size, u - 0.5)
    for i in range(whole, len(values)):
        values[i] = last[i - whole]
