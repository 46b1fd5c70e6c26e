"""Diffusion in one dimension with a random coefficient, on ever finer grids."""

import mcdist as mc

study = mc.Study(
    mc.models.random_diffusion(), ["random", "sobol"], rmse=[2e-3, 1e-3, 5e-4], seeds=16
)
