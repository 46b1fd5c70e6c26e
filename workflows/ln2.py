"""ln 2 as the integral of 1 / (1 + x), by every method and some combinations."""

import math

from scipy import stats

import mcdist as mc

problem = mc.integral(lambda x: 1 / (1 + x), (0, 1), exact=math.log(2))
line = mc.Control(lambda x: 1 + x, 1.5)

methods = [
    *("random", "fibonacci", "halton", "sobol", "lattice", "lhs", "stratified"),
    mc.Method(controls=[line]),
    mc.Method(antithetic=True),
    mc.Method(proposal={"x": stats.truncexpon(0.7, scale=1 / 0.7)}),
    mc.Method(moment_matching=1),
    mc.Method("halton", controls=[line]),
    mc.Method("halton", antithetic=True),
]
study = mc.Study(problem, methods, n=[2**10, 2**12, 2**14], seeds=16)
