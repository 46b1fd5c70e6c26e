import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import odeint

from mcdist.models import oscillator, oscillator_exact

both = pytest.mark.parametrize("solve", [oscillator, oscillator_exact])
MAIN = (0.1, 0.035, 0.1, 1.0, 0.5, 0.0)


def truth(c, k, f, omega, y0, y1, t):
    """The exponential of the system with the force as two more states, to 60 digits."""
    with mpmath.workdps(60):
        system = mpmath.matrix([[0, 1, 0, 0], [-k, -c, f, 0], [0, 0, 0, -omega], [0, 0, omega, 0]])
        return float((mpmath.expm(system * t) * mpmath.matrix([y0, y1, 1, 0]))[0])


REGIMES = {
    "underdamped": (0.1, 0.035, 1.0, 15.0),
    "critical": (2.0, 1.0, 1.0, 5.0),
    "nearly critical": (2.0 + 1e-12, 1.0, 1.0, 5.0),
    "overdamped": (5.0, 1.0, 0.7, 10.0),
    "resonance": (0.0, 4.0, 2.0, 30.0),
    "resonance, negative frequency": (0.0, 4.0, -2.0, 30.0),
    "nearly resonant": (1e-11, 4.0, 2.0 + 1e-10, 30.0),
    "free fall": (0.0, 0.0, 0.0, 3.0),
    "nearly free": (3e-4, 1e-7, 4e-4, 3.0),
    "just past the series": (3e-4, 1e-7, 5e-4, 4.0),
    "drag only": (0.5, 0.0, 0.0, 3.0),
    "negative damping": (-0.3, 2.0, 1.0, 10.0),
    "negative stiffness": (0.3, -2.0, 1.0, 4.0),
    "stiff": (1e9, 1e8, 1.0, 15.0),
    "absurdly stiff": (1e30, 1e29, 1.0, 15.0),
    "fast spring": (0.01, 1e8, 1.0, 15.0),
    "fast force": (0.1, 1.0, 1e5, 15.0),
    "long": (1e-5, 1.0, 0.9, 1e5),
    "backwards": (0.1, 0.035, 1.0, -15.0),
    "tiny time": (0.1, 0.035, 1.0, 1e-200),
    "no time": (0.1, 0.035, 1.0, 0.0),
}


@both
@pytest.mark.parametrize("regime", REGIMES.values(), ids=REGIMES)
def test_every_regime(solve, regime):
    c, k, omega, t = regime
    arguments = (c, k, 0.7, omega, 0.5, -0.3, t)
    assert solve(*arguments) == pytest.approx(truth(*arguments), rel=1e-10, abs=1e-10)


def test_trajectory_agrees_with_odeint():
    c, k, f, omega, y0, y1 = MAIN
    times = np.linspace(0, 20, 41)

    def slope(y, t):
        return y[1], f * math.cos(omega * t) - c * y[1] - k * y[0]

    expected = odeint(slope, (y0, y1), times, rtol=1e-12, atol=1e-12)[:, 0]
    assert_allclose(oscillator(*MAIN, times), expected, rtol=0, atol=1e-9)


def test_solver_and_closed_form_agree_over_many_decades():
    rng = np.random.default_rng(0)
    c, k, omega = 10 ** rng.uniform(-6, [[6], [6], [3]], (3, 20_001))
    f, y0, y1 = rng.normal(size=(3, 20_001))
    arguments, times = (c, k, f, omega, y0, y1), rng.uniform(0, 20, 20_001)
    solved, exact = (s(*arguments, final_time=times) for s in (oscillator, oscillator_exact))
    assert_allclose(solved, exact, rtol=1e-10, atol=1e-10)


@both
def test_any_argument_may_be_samples(solve):
    spread, times = np.array([0.0, 0.01, 0.02]), np.array([1.0, 2.0, 15.0])
    for varying in itertools.product([False, True], repeat=6):
        arguments = [x + spread if vary else x for x, vary in zip(MAIN, varying, strict=True)]
        rows = np.array(np.broadcast_arrays(*arguments, spread))[:6].T
        table = np.array([solve(*row, times) for row in rows])
        assert_allclose(solve(*arguments, times), table if any(varying) else table[0], atol=1e-13)
        assert_allclose(solve(*arguments, final_time=times), table.diagonal(), atol=1e-13)


@both
@pytest.mark.parametrize(
    ("c", "t", "shape"),
    [
        (0.1, 1, ()),
        (0.1, [1], (1,)),
        ([0.1], 1, (1,)),
        ([0.1], [1], (1, 1)),
        ([0.1, 0.2], [1, 2], (2, 2)),
        ([], [1, 2], (0, 2)),
        ([0.1], [], (1, 0)),
    ],
)
def test_shape_follows_from_the_arguments_not_their_lengths(solve, c, t, shape):
    assert np.shape(solve(c, *MAIN[1:], t)) == shape


def test_any_layout_and_type_of_array_will_do():
    k = np.arange(1, 9)
    expected = oscillator(0.1, k.astype(float), *MAIN[2:], 3.0)
    frozen = np.broadcast_to(k, 8)
    for given_k in (k, k.astype(np.float32), k.astype(">f8"), k.repeat(2)[::2], frozen, list(k)):
        assert_array_equal(oscillator(0.1, given_k, *MAIN[2:], 3), expected)


@given(st.floats(0, 1e40), st.floats(0, 1e11), st.floats(-1e5, 1e5))
def test_a_sample_does_not_depend_on_its_neighbours(c, k, omega):
    together = oscillator([0.1, c], [0.035, k], 0.1, [1.0, omega], 0.5, 0.0, 15.0)
    assert together[0] == pytest.approx(oscillator(*MAIN, 15.0), abs=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("position", range(7))
def test_a_sample_that_is_not_finite_gives_nan_and_spares_the_rest(position, bad):
    arguments = [*MAIN, 15.0]
    arguments[position] = [bad, arguments[position]]
    spoilt, spared = oscillator(*arguments[:6], final_time=arguments[6])
    assert np.isnan(spoilt)
    assert spared == oscillator(*MAIN, 15.0)


@both
def test_a_time_that_is_nan_gives_nan(solve):
    assert_array_equal(solve(*MAIN, [0.0, np.nan]), [0.5, np.nan])


@pytest.mark.parametrize("change", [{"k": 1e20}, {"omega": [1, 1e9]}, {"t": 1e12}, {"c": 1e200}])
def test_motion_too_fast_to_follow_is_refused(change):
    arguments = dict(zip(["c", "k", "f", "omega", "y0", "y1", "t"], (*MAIN, 15.0), strict=True))
    with pytest.raises(ValueError, match="too fast to follow"):
        oscillator(**arguments | change)


@both
@pytest.mark.parametrize(
    ("c", "k", "times", "error", "message"),
    [
        ([1, 2], [1, 2, 3], {"t": 1}, ValueError, "'c': 2, 'k': 3"),
        ([[1], [2]], 1, {"t": 1}, ValueError, "c must be a number or a one-dimensional"),
        ([1, 2], 1, {"t": [[1], [2]]}, ValueError, "use final_time"),
        ([1, 2], 1, {"t": [2, 1]}, ValueError, "name it final_time"),
        (1j, 1, {"t": 1}, TypeError, "c must be a real number"),
        (1, "1", {"t": 1}, TypeError, "k must be a real number"),
        (1, 1, {}, TypeError, "give either t"),
        (1, 1, {"t": 1, "final_time": 1}, TypeError, "give either t"),
    ],
)
def test_bad_arguments(solve, c, k, times, error, message):
    with pytest.raises(error, match=message):
        solve(c, k, *MAIN[2:], **times)
