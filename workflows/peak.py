"""A narrow peak in four dimensions, with and without a learnt map."""

import mcdist as mc

methods = ["sobol", *(mc.Method(each, proposal=mc.Vegas()) for each in ("random", "sobol"))]
study = mc.Study(mc.models.peak(4), methods, n=[10**5, 10**6], seeds=8)
