"""The chance that a system with four ways to fail does so, with and without a learnt proposal."""

import mcdist as mc

methods = ["random", mc.Method(proposal=mc.CrossEntropy())]
study = mc.Study(mc.models.four_branch(), methods, n=[30_000, 100_000], seeds=16)
