"""Adaptive integration of a density into panels, on each of which it is a quartic.

Nodes are equally spaced and include the panel's ends, so that a jump cannot hide beside an edge,
and they are exact floats even next to a singular end. The last stretch towards each bound, which
floats cannot resolve, is continued as a power law.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from mcdist.arrays import Floats, Mask
from mcdist.inputs import quartics
from mcdist.inputs.user_pdf import Pdf, evaluate

TOLERANCE = 1e-11
"""The error of one panel, relative to the mass of the nearer tail."""
LEAST_TAIL = 1e-15
MOST_DOUBT = 1e-8
"""The share of the mass that may remain unresolved."""
MOST_PANELS = 600_000
OCTAVES = 200
LEAST_POWER = 1e-6

_NODES = np.arange(9) / 8


@dataclass(frozen=True)
class End:
    """The stretch beyond `origin + step`, whose mass beyond a distance d is like d ** power."""

    origin: float
    step: float
    power: float
    mass: float
    doubt: float

    @property
    def start(self) -> float:
        return self.origin + self.step

    def holds(self, x: Floats) -> Mask:
        return x < self.start if self.step * self.power > 0 else x > self.start

    def mass_beyond(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.mass * np.fmin(np.abs((x - self.origin) / self.step) ** self.power, 1)

    def point_with(self, mass: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.origin + self.step * np.fmin(mass / self.mass, 1) ** (1 / self.power)

    def moment(self, order: int, about: float) -> float:
        if not self.mass:
            return 0.0
        if -order - LEAST_POWER < self.power < 0:
            return math.inf
        return self.mass * sum(
            math.comb(order, k)
            * (self.origin - about) ** (order - k)
            * self.step**k
            * (self.power / (self.power + k))
            for k in range(order + 1)
        )


class Panels:
    """The integral of `pdf` from either bound. A `thorough` one searches for narrow peaks."""

    def __init__(
        self, pdf: Pdf, low: float, high: float, points: Sequence[float], thorough: bool
    ) -> None:
        self._pdf = pdf
        self._least = 2.0 ** (math.floor(math.log2(min(high - low, 1))) - OCTAVES)
        self.ends = _end(pdf, low, high, self._least), _end(pdf, high, low, self._least)
        edges = _first_edges(low, high, points, self._least, thorough)
        start, stop = self.ends[0].start, self.ends[1].start
        self.edges = np.concatenate([[start], edges[(edges > start) & (edges < stop)], [stop]])
        self.total = 0.0
        self.values, errors = self._measure(self.edges[:-1], np.diff(self.edges))
        self._refine(errors)

    def _resolution(self, x: Floats) -> Floats:
        return np.maximum(np.spacing(np.abs(x)), self._least)

    def _measure(self, left: Floats, width: Floats) -> tuple[Floats, Floats]:
        """Five values for each panel, and its error as four more show it."""
        x = (left[:, None] + width[:, None] * _NODES).ravel()
        values = evaluate(self._pdf, x)
        if (odd := ~np.isfinite(values)).any():  # one point has no mass: take sin(x) / x at 0
            values[odd] = evaluate(self._pdf, x[odd] + self._resolution(x[odd]))
        masses = values * np.repeat(width, len(_NODES))
        rounding = 1e-14 * max(self.total, masses[np.isfinite(masses)].clip(0).sum())
        if (wrong := ~np.isfinite(values) | (masses < -rounding)).any():
            _refuse_value(x[wrong][0], values[wrong][0])
        values = np.maximum(values, 0).reshape(-1, len(_NODES))
        misses = quartics.heights(values[:, ::2], _NODES[1::2]) - values[:, 1::2]
        return values[:, ::2].copy(), width * np.abs(misses).max(axis=1)

    def _add_up(self) -> None:
        self.mass = np.diff(self.edges) * quartics.area(self.values)
        self._before = np.cumsum(np.append(self.ends[0].mass, self.mass))
        self._after = np.cumsum(np.append(self.mass, self.ends[1].mass)[::-1])[::-1]
        self.total = float(self._before[-1] + self.ends[1].mass)

    def _judge(self, errors: Floats) -> tuple[Mask, Mask]:
        """The panels that miss the tolerance, and those to split.

        Beyond the least tail, where many formulas are noise, refinement is bounded and optional.
        """
        left, width = self.edges[:-1], np.diff(self.edges)
        tail = np.minimum(self._before[1:], self._after[:-1])
        rough = errors > TOLERANCE * np.maximum(tail, LEAST_TAIL * self.total)
        coarse = (errors > 1e-7 * tail + 1e-100 * self.total) & (width > np.abs(left) / 512)
        return rough, (rough | coarse) & (width > 15 * self._resolution(left))

    def _refine(self, errors: Floats) -> None:
        while True:
            self._add_up()
            rough, split = self._judge(errors)
            if not split.any():
                return self._check_resolved(np.where(rough, errors, 0))
            middles = self.edges[:-1][split] + np.diff(self.edges)[split] / 2
            if len(self.edges) + len(middles) > MOST_PANELS:
                raise ValueError(
                    f"the pdf is too rough to integrate near x = {middles[len(middles) // 2]:.6g}: "
                    "it oscillates without end, or is noisy. Narrow the bounds, or use Rejection."
                )
            self.edges = np.insert(self.edges, np.flatnonzero(split) + 1, middles)
            parents = np.repeat(np.arange(len(split)), 1 + split)
            self.values, errors, new = self.values[parents], errors[parents], split[parents]
            fresh = self._measure(self.edges[:-1][new], np.diff(self.edges)[new])
            self.values[new], errors[new] = fresh

    def _check_resolved(self, errors: Floats) -> None:
        if not 0 < self.total < math.inf:
            raise ValueError(
                f"the integral of the pdf comes to {self.total}. Rescale it if it overflows or "
                "underflows; if it is a narrow peak, say where with points=[...]."
            )
        for end, side in zip(self.ends, ["lower", "upper"], strict=True):
            if not end.doubt <= MOST_DOUBT * self.total:
                raise ValueError(
                    f"the pdf cannot be integrated towards its {side} bound: beyond x = "
                    f"{end.start:.12g} it is not finite, or does not follow an integrable power."
                )
        if errors.sum() > MOST_DOUBT * self.total:
            raise ValueError(
                f"the pdf is too sharp to integrate near x = {self.edges[errors.argmax()]:.12g}. "
                "A singularity must be integrable, and lie at a bound or at 0."
            )

    def mass_beyond(self, x: Floats, upper: bool) -> Floats:
        """The mass below each point, or above it."""
        panel = np.searchsorted(self.edges[1:-1], x)
        left, right = self.edges[panel], self.edges[panel + 1]
        t = np.clip((right - x if upper else x - left) / (right - left), 0, 1)
        part = quartics.area_up_to(self.values[panel][..., :: -1 if upper else 1], t)
        part = np.clip(part * (right - left), 0, self.mass[panel])
        inner = part + (self._after[panel + 1] if upper else self._before[panel])
        near, far = self.ends[::-1] if upper else self.ends
        outer = np.where(far.holds(x), self.total - far.mass_beyond(x), inner)
        return np.where(near.holds(x), near.mass_beyond(x), outer)

    def point_with(self, mass: Floats, upper: bool) -> Floats:
        """The inverse of `mass_beyond`."""
        way = slice(None, None, -1 if upper else 1)
        passed, edges = self._after[way] if upper else self._before, self.edges[way]
        panel = np.searchsorted(passed[1:-1], mass)
        start, width = edges[panel], edges[panel + 1] - edges[panel]
        area = (mass - passed[panel]) / np.abs(width)
        x = start + width * quartics.point_with_area(self.values[way, way][panel], area)
        near, far = self.ends[::-1] if upper else self.ends
        x = np.where(mass > passed[-1], far.point_with(self.total - mass), x)
        return np.where(mass < passed[0], near.point_with(mass), x)

    def moment(self, order: int, about: float) -> float:
        """The mean of `(x - about) ** order`."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        t = (nodes + 1) / 2
        width = np.diff(self.edges)[:, None]
        heights = quartics.heights(self.values / self.total, t)
        offsets = self.edges[:-1, None] - about + width * t
        inner = float((heights * width * weights / 2 * offsets**order).sum())
        return inner + sum(end.moment(order, about) for end in self.ends) / self.total


def _end(pdf: Pdf, bound: float, other: float, least: float) -> End:
    """Fit a power law at the outermost powers of two where the pdf is still finite."""
    inward = math.copysign(1, other - bound)
    if math.isfinite(bound):
        span = min(abs(other - bound), 1)
        nearest = max(2.0**-30 * min(abs(bound), span), 64 * math.ulp(bound), least)
        if 64 * nearest > abs(other - bound):
            raise ValueError("the bounds are too close together for floats; shift the variable.")
        first = math.ceil(math.log2(nearest))
        last = max(math.floor(math.log2(span)) - 20, first + 3)
        origin, x = bound, bound + inward * 2.0 ** np.arange(first, last)
    else:
        origin = other if math.isfinite(other) else 0.0
        x = origin - inward * max(abs(origin) / 2**20, 1) * 2.0 ** np.arange(OCTAVES, 0, -1)
    values = evaluate(pdf, x.astype(float))
    usable = np.flatnonzero(~np.isfinite(values)).max(initial=-1) + 1
    if usable > len(x) - 3:
        _refuse_value(x[usable - 1], values[usable - 1])
    steps, values = x[usable : usable + 3] - origin, values[usable : usable + 3]
    with np.errstate(all="ignore"):
        weights = np.maximum(values, 0) * np.abs(steps)
        powers = np.log(weights[1:] / weights[:-1]) / np.log(steps[1:] / steps[:-1])
    decay = powers if math.isfinite(bound) else -powers
    step, sign = float(steps[0]), 1.0 if math.isfinite(bound) else -1.0
    if not (decay > LEAST_POWER).all():
        return End(origin, step, sign, mass=0.0, doubt=float(weights[0] / LEAST_POWER))
    mass, second_opinion = (weights[0] / decay).tolist()
    return End(origin, step, float(powers[0]), mass, doubt=abs(mass - second_opinion))


def _first_edges(
    low: float, high: float, points: Sequence[float], least: float, thorough: bool
) -> Floats:
    """A grid that closes in on the bounds, on 0 and on `points`, and is even in between."""
    centres = [
        centre for centre in {low, high, 0.0} if low <= centre <= high and abs(centre) < np.inf
    ]
    finest = round(math.log2(least))
    widest = max([OCTAVES, *(math.frexp(centre)[1] for centre in centres)]) + 1
    ladder = _octaves(finest, widest, 16 if thorough else 4)
    scan = _octaves(-10, 30, 256 if thorough else 8)
    parts = [_around(centre, np.append(ladder, scan)) for centre in centres]
    parts += [_around(point, _octaves(finest, 30, 4)) for point in points]
    if math.isfinite(high - low):
        step = 2.0 ** math.ceil(math.log2(high - low) - (15 if thorough else 7))
        parts.append(step * (math.floor(low / step) + np.arange((high - low) // step + 2)))
    return np.unique(np.concatenate(parts))


def _octaves(first: int, last: int, parts: int) -> Floats:
    return np.outer(2.0 ** np.arange(first, last), 1 + np.arange(parts) / parts).ravel()


def _around(centre: float, distances: Floats) -> Floats:
    distances = distances[distances >= 32 * math.ulp(centre)]
    return centre + np.concatenate([-distances, [0], distances])


def _refuse_value(x: float, value: float) -> NoReturn:
    raise ValueError(f"the pdf is {value:.6g} at x = {x:.12g}. It must be finite and not negative.")
