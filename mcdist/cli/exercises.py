"""Small calls that between them use the compiled code of ordinary runs."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import mcdist as mc
from mcdist import models
from mcdist.arrays import Floats
from mcdist.interpreting import Interpreter

_UNIFORMS = {"a": stats.uniform(1, 2), "b": stats.uniform(1, 2)}


def run_compiled(exercise: Callable[[], None]) -> None:
    Interpreter.enabled = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exercise()
    finally:
        Interpreter.enabled = True


def _pair(a: Floats, b: Floats) -> Floats:
    return np.stack([a * b, np.exp(3 * a)], axis=1)


def _product(a: Floats, b: Floats) -> Floats:
    return a * b


def _estimate(problem: Any, method: Any = "random", n: int = 2**14, **options: Any) -> None:
    mc.estimate(problem, method, n=n, seed=1, scheduler="sync", progress=False, **options)


def _samplers() -> None:
    for sampler in ("random", "halton", "sobol", "lattice", "lhs", "stratified"):
        for model in (_product, _pair):
            _estimate(mc.Problem(model, _UNIFORMS), sampler)
    _estimate(mc.Problem(_product, _UNIFORMS, vectorized=False), n=64)


def _inputs() -> None:
    for law in (stats.norm(), stats.lognorm(0.5), stats.beta(2.5, 4), stats.poisson(3)):
        _estimate(mc.Problem(_product, _UNIFORMS | {"a": law}))
    normals = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    _estimate(mc.Problem(_product, {("a", "b"): normals}))


def _distributions() -> None:
    for sampler in ("random", "halton"):
        _estimate(mc.Problem(_pair, _UNIFORMS), sampler, quantiles=[0.5], histogram=4)
    _estimate(mc.Problem(_pair, _UNIFORMS), covariance=True)


def _fields() -> None:
    grid = np.arange(64.0)
    _estimate(mc.Problem(lambda a, b: np.outer(a * b, grid), _UNIFORMS), quantiles=[0.5])


def _fidelities() -> None:
    mc.estimate(models.ishigami_fidelities(), budget=400, seed=1, scheduler="sync", progress=False)


def _reductions() -> None:
    control = mc.Control(lambda a: a, 2.0)
    for method in (
        mc.Method(antithetic=True),
        mc.Method(controls=[control]),
        mc.Method("halton", controls=[control]),
        mc.Method(proposal={"a": stats.uniform(0.5, 3)}),
        mc.Method(proposal=mc.Vegas()),
    ):
        for model in (_product, _pair):
            _estimate(mc.Problem(model, _UNIFORMS), method)


def _surrogates() -> None:
    problem = mc.Problem(_product, _UNIFORMS)
    _estimate(problem, mc.Method("halton", surrogate=True), 256)
    mc.sobol_indices(problem, n=1024, seed=1, scheduler="sync", progress=False)


def _models() -> None:
    models.oscillator(np.array([0.08, 0.12]), 0.035, 0.1, 1.0, 0.5, 0.0, 15.0)


EXERCISES = {
    "samplers and error bars": _samplers,
    "distributions of inputs": _inputs,
    "quantiles and histograms": _distributions,
    "many outputs": _fields,
    "variance reduction": _reductions,
    "surrogates and sensitivity": _surrogates,
    "multifidelity": _fidelities,
    "the oscillator": _models,
}
