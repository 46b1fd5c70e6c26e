"""Build the default generating vector of `mcdist.Lattice`: `python tools/lattice_vector.py`.

The search is component by component, for all the embedded sizes 2^m at once and by FFT, after
Cools, Kuo and Nuyens (2006). Its measure is the squared worst-case error, averaged over shifts, in
the unanchored Sobolev space with product weights 1/j. Each component minimises the error that it
adds, as a ratio to the least possible at each size, summed over the sizes.
"""

from pathlib import Path

import numpy as np
from scipy import fft

TARGET = Path(__file__).parents[1] / "mcdist/sampling/data/lattice_vector.txt"
DIMENSIONS = 4096
SMALLEST_POWER, LARGEST_POWER = 4, 20


def bernoulli(x):
    """The Bernoulli polynomial of degree two: the shift-averaged kernel."""
    return x * (x - 1) + 1 / 6


class Ring:
    """The points k / 2^power with k odd.

    Those k are plus or minus a power of 5. In that order, multiplying by a candidate is a
    rotation, so the sums for all candidates are one circular correlation.
    """

    def __init__(self, power, powers_of_five):
        size = 2**power
        self.count = max(size // 2, 1)
        self.kernel = bernoulli(powers_of_five[: max(size // 4, 1)] % size / size)
        self.spectrum = fft.rfft(self.kernel)
        self.product = np.ones_like(self.kernel)

    def sums(self):
        """The sum over the ring of the product so far times each candidate's kernel."""
        correlation = fft.irfft(self.spectrum * fft.rfft(self.product).conj(), len(self.kernel))
        return correlation * (self.count / len(self.kernel))

    def append(self, exponent, weight):
        self.product *= 1 + weight * np.roll(self.kernel, -exponent)


def scores(rings, smallest_power):
    """For each candidate, the error that it adds over the least, summed over the sizes."""
    added, score = np.zeros(1), np.zeros(1)
    for power, ring in enumerate(rings):
        copies = len(ring.kernel) // len(added)
        added, score = np.tile(added, copies) + ring.sums(), np.tile(score, copies)
        if power >= smallest_power:
            score += added / added.min()
    return score


def generating_vector(dimensions, smallest_power=SMALLEST_POWER, largest_power=LARGEST_POWER):
    size = 2**largest_power
    candidates = np.array([pow(5, exponent, size) for exponent in range(size // 4)])
    rings = [Ring(power, candidates) for power in range(largest_power + 1)]
    exponents = []
    for coordinate in range(1, dimensions + 1):
        score = scores(rings, smallest_power)
        score[exponents] = np.inf
        # Symmetry makes exact ties, which rounding must not decide.
        exponents.append(int(np.argmax(score <= score.min() * (1 + 1e-6))))
        for ring in rings:
            ring.append(exponents[-1], 1 / coordinate)
    return candidates[exponents]


if __name__ == "__main__":
    header = f"Made by tools/lattice_vector.py for 2^{SMALLEST_POWER} to 2^{LARGEST_POWER} points."
    np.savetxt(TARGET, generating_vector(DIMENSIONS), "%d", header=header)
