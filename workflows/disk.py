"""The area of a disk: a discontinuous integrand, on which quasi-random points gain less."""

import numpy as np

import mcdist as mc

problem = mc.integral(lambda x: (x**2).sum(axis=1) < 1, [(-1, 1), (-1, 1)], exact=np.pi)

methods = {
    "random": "random",
    "halton": "halton",
    "sobol": "sobol",
    "strata": "stratified",
    "adaptive strata": mc.Stratified(allocation="adaptive"),
}
study = mc.Study(problem, methods, n=[2**10, 2**12, 2**14, 2**16], seeds=32)
