"""The integral of x sin x over [0, pi], with proposals that resemble it more and more."""

import numpy as np
from scipy import stats

import mcdist as mc

problem = mc.integral(lambda x: x * np.sin(x), (0, np.pi), exact=np.pi)
sine = {"x": mc.Density(np.sin, (0, np.pi))}
hump = {"x": stats.beta(3, 2, scale=np.pi)}

methods = {
    "plain": "random",
    "sine": mc.Method(proposal=sine),
    "hump": mc.Method(proposal=hump),
    "both": mc.Method(proposal=mc.Mixture([sine, hump], [0.2, 0.8])),
    "hump+strata": mc.Method("stratified", proposal=hump),
}
study = mc.Study(problem, methods, n=[2**10, 2**12, 2**14], seeds=32)
