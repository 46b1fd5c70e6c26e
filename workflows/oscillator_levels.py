"""Multilevel Monte Carlo on the oscillator, halving the time step from level to level."""

import mcdist as mc

study = mc.Study(
    mc.models.oscillator_levels(), ["random", "sobol"], rmse=[1e-3, 3e-4, 1e-4], seeds=16
)
