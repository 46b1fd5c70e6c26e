import numpy as np
import pytest
from scipy import stats

import mcdist as mc
from tests.common import LN2, LN2_VARIANCE, SAMPLERS, Counted, assert_covers, normal, uniform

ln2 = mc.models.ln2()


def half_width(result):
    low, high = result.interval()
    return (high - low) / 2


@pytest.mark.parametrize("sampler", [*SAMPLERS, mc.Stratified(allocation="adaptive")], ids=str)
@pytest.mark.parametrize(
    "reduction",
    [{}, {"antithetic": True, "moment_matching": 1}, {"proposal": [{"x": stats.beta(1, 2)}, {}]}],
)
def test_every_method_stops_within_the_tolerance(sampler, reduction):
    model, atol = (
        Counted(lambda x: 1 / (1 + x)),
        5e-4 if sampler in ("random", "fibonacci") else 5e-5,
    )
    result = mc.estimate(uniform(model), mc.Method(sampler, **reduction), atol=atol, seed=1)
    assert result.converged
    assert half_width(result) <= atol
    assert model.samples == result.evaluations
    assert_covers(result, LN2)


@pytest.mark.parametrize(("sampler", "atol"), [("random", 1e-3), ("halton", 1e-5), ("sobol", 1e-7)])
def test_rounds_reuse_every_earlier_sample(sampler, atol):
    adaptive = mc.estimate(ln2, sampler, atol=atol, seed=1)
    fixed = mc.estimate(ln2, sampler, n=adaptive.evaluations, seed=1)
    assert adaptive.evaluations > 4096
    assert (adaptive.value, adaptive.stderr) == pytest.approx((fixed.value, fixed.stderr), 1e-7)


def test_plain_sampling_spends_about_what_theory_requires():
    needed = stats.norm.ppf(0.995) ** 2 * LN2_VARIANCE / 1e-3**2
    assert 0.95 < mc.estimate(ln2, atol=1e-3, confidence=0.99, seed=1).evaluations / needed < 1.2


def test_either_tolerance_suffices_and_every_output_must_meet_one():
    problem = normal(lambda z: np.column_stack([1000 + 100 * z, z]))
    result = mc.estimate(problem, atol=0.05, rtol=5e-4, seed=1)
    assert 0.05 < half_width(result)[0] <= 5e-4 * result.value[0]
    assert half_width(result)[1] <= 0.05


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_max_n_is_kept_and_reported(sampler):
    with pytest.warns(mc.McdistWarning, match="max_n stopped"):
        result = mc.estimate(ln2, sampler, atol=1e-12, max_n=5000, seed=1)
    assert (result.converged, result.evaluations) == (False, 5000)
    assert "not converged" in str(result)


@pytest.mark.parametrize("sampler", ["random", "halton"])
def test_seeing_only_zeros_is_not_convergence(sampler):
    with pytest.warns(mc.McdistWarning, match="zero in every sample"):
        result = mc.estimate(normal(lambda z: z > 7), sampler, atol=0.1, max_n=10**5, seed=1)
    assert not result.converged


def test_a_rare_output_is_sampled_until_its_error_can_be_trusted():
    result = mc.estimate(normal(lambda z: z > 3.5), atol=0.1, seed=1)
    assert result.value * result.evaluations >= 24
    assert_covers(result, stats.norm.sf(3.5))


def test_a_constant_converges_after_sixteen_first_rounds():
    result = mc.estimate(uniform(lambda x: 0 * x + 2), rtol=1e-9, seed=1)
    assert (result.value, result.converged, result.evaluations) == (2, True, 16 * 1024)


def test_a_tolerance_needs_an_error_bar():
    with pytest.raises(ValueError, match="needs an error bar"):
        mc.estimate(ln2, mc.Halton(scramble=False), atol=0.1)
