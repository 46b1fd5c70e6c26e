"""A European call by multilevel Monte Carlo. Change SCHEME to "euler" to see a slower rate."""

import mcdist as mc

SCHEME = "milstein"

study = mc.Study(
    mc.models.european_option(SCHEME), ["random", "sobol"], rmse=[0.1, 0.05, 0.02], seeds=16
)
