"""Which of the oscillator's inputs matters when: Sobol' indices along its trajectory."""

import numpy as np
from scipy import stats

import mcdist as mc
from mcdist.models import oscillator

TIMES = np.linspace(1, 40, 40)


def displacement(c, k, f, y0, y1):
    return oscillator(c, k, f, 1.0, y0, y1, TIMES)


inputs = {
    "c": stats.uniform(0.08, 0.04),
    "k": stats.uniform(0.03, 0.01),
    "f": stats.uniform(0.08, 0.04),
    "y0": stats.uniform(0.45, 0.1),
    "y1": stats.uniform(-0.05, 0.1),
}
problem = mc.Problem(displacement, inputs, outputs={"t": TIMES})
study = mc.Study(problem, "sobol", n=[2**15], sensitivity=True)
