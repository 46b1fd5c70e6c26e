import cloudpickle
import numpy as np
import pytest
from scipy import integrate, stats

from mcdist.errors import ModelError
from mcdist.inputs import Density, Inputs, integrated
from mcdist.inputs.cache import Cache
from tests.inputs.helpers import PROBABILITIES, assert_inverts, from_normal, log_density, quantile

INF = np.inf
KNOWN = {
    "normal": (lambda x: 7 * np.exp(-(x**2) / 2), (-INF, INF), stats.norm()),
    "far normal": (lambda x: np.exp(-((x - 1e4) ** 2) / 2), (-INF, INF), stats.norm(1e4)),
    "wide bounds": (lambda x: np.exp(-((x - 5) ** 2) * 5e3), (-1e9, 1e9), stats.norm(5, 0.01)),
    "tiny scale": (lambda x: np.exp(-x * 1e30), (0, INF), stats.expon(scale=1e-30)),
    "cauchy": (lambda x: 1 / (1 + x**2), (-INF, INF), stats.cauchy()),
    "pareto": (lambda x: x**-1.2, (1, INF), stats.pareto(0.2)),
    "kink": (lambda x: np.exp(-np.abs(x - 0.3)), (-INF, INF), stats.laplace(0.3)),
    "overflow": (lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, (-INF, INF), stats.logistic()),
    "singular": (lambda x: x**-0.9 * np.exp(-x), (0, INF), stats.gamma(0.1)),
    "both ends": (lambda x: x**-0.5 * (1 - x) ** -0.8, (0, 1), stats.beta(0.5, 0.2)),
    "singular at 0": (lambda x: np.exp(-abs(x)) / abs(x) ** 0.5, (-INF, INF), stats.dgamma(0.5)),
    "narrow": (lambda x: np.exp(-(((x - 0.3) / 1e-6) ** 2) / 2), (0, 1), stats.norm(0.3, 1e-6)),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_laws_come_out_right_in_both_tails(case):
    pdf, bounds, dist = KNOWN[case]
    density = Density(pdf, bounds)
    assert_inverts(quantile(density, PROBABILITIES), PROBABILITIES, dist.cdf, dist.sf, rtol=1e-8)
    x = dist.ppf([0.1, 0.4, 0.7])
    np.testing.assert_allclose(log_density(density, x), dist.logpdf(x), atol=1e-8)


def test_rounding_noise_beside_a_singular_end():
    u = np.linspace(0.001, 0.999, 50)
    x = quantile(Density(lambda x: 1 / np.sqrt(9 - x**2), (-3, 3)), u)
    np.testing.assert_allclose(x, -3 * np.cos(np.pi * u), atol=1e-8)


def test_formulas_that_fail_at_single_points_or_far_out():
    planck = Inputs({"x": Density(lambda x: x**3 / (np.exp(x) - 1), (0, INF))})
    np.testing.assert_allclose(planck.moments("x")[0], 360 * 1.0369277551433699 / np.pi**4)
    area = 2 * integrate.quad(lambda x: np.sin(x) / x, 0, np.pi)[0]
    value = log_density(Density(lambda x: np.sin(x) / x, (-np.pi, np.pi)), [1.0])
    np.testing.assert_allclose(value, np.log(np.sin(1) / area))


def test_gaps_and_jumps():
    density = Density(lambda x: (x < 0.3) + 2.0 * ((x > 0.6) & (x < 0.95)), (0, 2))
    u = np.linspace(0.0005, 0.9995, 1000)
    expected = np.where(u < 0.3, u, 0.6 + (u - 0.3) / 2)
    np.testing.assert_allclose(quantile(density, u), expected, atol=1e-9)
    assert log_density(density, [0.5, 1.5, 3]).tolist() == [-INF] * 3


@pytest.mark.parametrize(("width", "points"), [(1e-5, ()), (1e-10, [0.7123])])
def test_a_narrow_peak_on_a_broad_floor(width, points):
    peak = stats.norm(0.7123, width)
    density = Density(lambda x: 1 + peak.pdf(x), (0, 1), points=points)
    np.testing.assert_allclose(quantile(density, [0.2, 0.95]), [0.4, 0.9], rtol=1e-7)


@pytest.mark.parametrize("place", [1e-20, 1e-6, 37.0, 1e12])
def test_a_peak_a_thousandth_as_wide_as_it_is_far_is_found(place):
    peak = stats.norm(place, place * 1e-3)
    density = Density(lambda x: np.exp(-x) + peak.pdf(x), (0, INF))
    np.testing.assert_allclose(log_density(density, [1.0]), -1 - np.log(2))


def test_interpolated_data_with_more_kinks_than_the_table_can_hold():
    knots = np.linspace(0, 1, 1000)
    heights = np.arange(1000) % 7
    area = integrate.cumulative_trapezoid(heights, knots, initial=0)
    inner = (heights > 0) & (knots < 1)
    x = quantile(Density(lambda x: np.interp(x, knots, heights), (0, 1)), area[inner] / area[-1])
    np.testing.assert_allclose(x, knots[inner], atol=1e-9)


def test_moments_know_heavy_tails():
    def moments(power):
        return Inputs({"x": Density(lambda x: x ** -(power + 1), (1, INF))}).moments("x")

    np.testing.assert_allclose(moments(2.2), stats.pareto(2.2).stats(), rtol=1e-4)
    assert moments(2)[1] == INF
    with pytest.raises(ValueError, match="no finite mean"):
        moments(1)


def test_a_new_process_can_reach_beyond_the_table(monkeypatch):
    density = Density(*KNOWN["normal"][:2])
    here = from_normal(density, [-10, 12])
    np.testing.assert_allclose(here, [-10, 12], rtol=1e-7)
    monkeypatch.setattr(integrated, "_recent_panels", Cache(1))
    copy = cloudpickle.loads(cloudpickle.dumps(density))
    np.testing.assert_array_equal(from_normal(copy, [-10, 12]), here)


@pytest.mark.parametrize(
    ("pdf", "bounds", "words"),
    [
        (lambda x: 1 / x, (0, 1), "lower bound"),
        (lambda x: 1 / (1 - x), (0, 1), "upper bound"),
        (lambda x: 1 / (1 + x), (0, INF), "upper bound"),
        (np.ones_like, (-INF, 0), "lower bound"),
        (lambda x: 1 / np.abs(x), (-1, 1), "too sharp"),
        (lambda x: 1 / np.abs(x - 0.3), (0, 1), "too sharp"),
        (np.sin, (0, 4), r"pdf is -.* at x = 3\.14"),
        (lambda x: np.sqrt(1 - x), (0, 2), "pdf is nan"),
        (np.zeros_like, (0, 1), "comes to 0"),
        (lambda x: np.sinc(x) ** 2, (0, INF), "too rough"),
        (np.sum, (0, 1), "one value for each"),
        (np.exp, (1, 0), "lower limit"),
        (np.exp, [(0, 1), (0, 1)], "one pair"),
    ],
)
def test_what_cannot_be_integrated_is_refused(pdf, bounds, words):
    with pytest.raises(ValueError, match=words):
        Density(pdf, bounds)


def test_a_pdf_for_single_numbers_is_explained():
    with pytest.raises(ModelError, match="must take an array"):
        Density(lambda x: 1 if x < 1 else 0, (0, 2))
    with pytest.raises(TypeError, match="real numbers"):
        Density(lambda x: np.exp(1j * x), (0, 2))
