"""Index -> point in the unit cube, and measures of how even points are."""

from mcdist.sampling.base import EDGE, Sampler, Sequences
from mcdist.sampling.halton import Halton
from mcdist.sampling.names import as_sampler, sampler_name
from mcdist.sampling.point_sets import points
from mcdist.sampling.random import Random
from mcdist.sampling.streams import stream_keys

__all__ = [
    "EDGE",
    "Halton",
    "Random",
    "Sampler",
    "Sequences",
    "as_sampler",
    "points",
    "sampler_name",
    "stream_keys",
]
