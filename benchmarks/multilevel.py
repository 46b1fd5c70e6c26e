"""The European option by multilevel QMC. The peer is optional: `pip install qmcpy`."""

import importlib.util
import math
import sys

import numpy as np

import mcdist as mc
from benchmarks.harness import speedup

RMSE = 0.005


def with_qmcpy():
    import qmcpy

    option = qmcpy.FinancialOption(
        qmcpy.Lattice(seed=1, replications=32),
        option="EUROPEAN",
        start_price=100,
        strike_price=100,
        interest_rate=0.05,
        volatility=0.2,
    )
    with np.errstate(divide="ignore"):  # its paths are exact, so its level differences are zero
        return qmcpy.CubMLQMC(option, rmse_tol=RMSE).integrate()[0]


def rows():
    if importlib.util.find_spec("qmcpy") is None:
        print("QMCPy is not installed, so multilevel QMC has no peer.", file=sys.stderr)
        return
    option = mc.models.european_option("milstein")

    def ours():
        return mc.estimate(option, "sobol", rmse=RMSE, seed=1, scheduler="sync").value

    if not math.isclose(ours(), with_qmcpy(), abs_tol=10 * RMSE):
        raise RuntimeError("the two programs price different options.")
    yield speedup(f"option, multilevel QMC to {RMSE}", ours, "QMCPy", with_qmcpy, 1, stretch=True)
