"""The standard normal quantile."""

from scipy import special

from mcdist.arrays import Floats


def normal_quantile(u: Floats, out: Floats | None = None) -> Floats:
    """The standard normal quantile of a C-contiguous array. `out` may be `u` itself."""
    return special.ndtri(u, out=out)
