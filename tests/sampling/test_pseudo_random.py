import numpy as np
import pytest
from scipy import stats

from mcdist.sampling import points, stream_keys
from mcdist.sampling.bits import keyed_word
from mcdist.sampling.random import philox


def words(*values):
    return [np.uint64(value) for value in values]


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [  # Random123's known answers for philox4x32-10
        ((0, 0, 0), (0xE169C58D_6627E8D5, 0x9B00DBD8_BC57AC4C)),
        ((2**64 - 1,) * 3, (0x41C83B0E_408F276D, 0x6D5451FD_A20BC7C6)),
        (
            (0x85A308D3_243F6A88, 0x03707344_13198A2E, 0x299F31D0_A4093822),
            (0x94FDCCEB_D16CFE09, 0x24126EA1_5001E420),
        ),
    ],
)
def test_philox_gives_its_published_answers(counter_and_key, expected):
    assert philox(*words(*counter_and_key)) == expected


def test_random_points_are_philox_output():
    key, lane = stream_keys(3, (0,), 1)[0].tolist()
    blocks = [philox(*words(2**40 + pair, lane + 1, key)) for pair in range(50)]
    expected = [((word >> 12) + 0.5) / 2**52 for block in blocks for word in block]
    assert points("random", 100, 2, start=2**41, seed=3)[:, 1].tolist() == expected


def test_splitmix_gives_its_published_answers():
    outputs = [keyed_word(*words(1234567, counter)) for counter in range(2)]
    assert outputs == [6457827717110365317, 3203168211198807973]


def test_lagged_fibonacci_points_follow_the_recurrence():
    x = points("fibonacci", 4096, 2, start=4096 * 10**9)
    residual = x[607:] - x[607 - 273 : -273] - x[:-607]
    assert np.abs(residual - residual.round()).max() < 1e-15


@pytest.mark.parametrize("name", ["random", "fibonacci"])
@pytest.mark.parametrize("lag", [0, 1, 2, 273, 607, 4096])
def test_pairs_across_coordinates_and_indices_are_independent(name, lag):
    x = points(name, 2**17, 2)
    first, second = (x[lag : 2**16 + lag, 0], x[: 2**16, 0]) if lag else x.T
    assert stats.chi2_contingency(np.histogram2d(first, second, 16)[0]).pvalue > 1e-4
