"""Index -> point in the unit cube, and measures of how even points are."""

from mcdist.sampling.base import EDGE, Sampler, Sequences
from mcdist.sampling.evenness import discrepancy, discrepancy_bounds
from mcdist.sampling.halton import Halton
from mcdist.sampling.koksma import koksma_hlawka, variation
from mcdist.sampling.lagged_fibonacci import LaggedFibonacci
from mcdist.sampling.latin_hypercube import LatinHypercube
from mcdist.sampling.lattice import Lattice
from mcdist.sampling.names import as_sampler, sampler_name
from mcdist.sampling.point_sets import points
from mcdist.sampling.random import Random
from mcdist.sampling.sobol import Sobol
from mcdist.sampling.stratified import Stratified
from mcdist.sampling.streams import stream_keys

__all__ = [
    "EDGE",
    "Halton",
    "LaggedFibonacci",
    "LatinHypercube",
    "Lattice",
    "Random",
    "Sampler",
    "Sequences",
    "Sobol",
    "Stratified",
    "as_sampler",
    "discrepancy",
    "discrepancy_bounds",
    "koksma_hlawka",
    "points",
    "sampler_name",
    "stream_keys",
    "variation",
]
