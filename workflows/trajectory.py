"""The oscillator's whole trajectory, with the band that holds 5 to 95% of the samples."""

import numpy as np

import mcdist as mc

problem = mc.models.oscillator_damping(np.linspace(0, 60, 121))
study = mc.Study(problem, "sobol", n=[2**14], quantiles=[0.05, 0.5, 0.95], histogram=30)
