"""The joint law of all inputs."""

import numpy as np

from mcdist.inputs.base import as_rows, as_samples
from mcdist.inputs.laws import law_of


class Inputs:
    def __init__(self, specs, correlation=None):
        self._laws = {name: law_of(spec) for name, spec in specs.items()}
        self.names = tuple(specs)
        self.dimension, self._rows, self.needs_rng = 0, {}, False
        for name, law in self._laws.items():
            self._rows[name] = slice(self.dimension, self.dimension + law.dimension)
            self.dimension += law.dimension

    def coordinates(self, name):
        return self._rows[name]

    def shape(self, name):
        return self._laws[name].shape

    def dependence(self):
        return None

    def draw(self, u, rng, counts):
        return {k: as_samples(law.draw(u[self._rows[k]]), law.shape) for k, law in self._laws.items()}

    def log_density(self, draws, names):
        return sum(self._laws[name].log_density(as_rows(draws[name])) for name in names)
