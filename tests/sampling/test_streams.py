import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from mcdist.sampling import stream_keys


@given(
    seed=st.integers(0, 2**32) | st.integers(0, 2**200),
    path=st.lists(st.integers(0, 9) | st.integers(0, 2**70), max_size=4),
    count=st.integers(1, 20),
)
@example(seed=0, path=[], count=1)
@example(seed=2**128 - 1, path=[0, 2**32], count=300)
@example(seed=2**128, path=[0], count=2)
def test_keys_are_those_of_numpy(seed, path, count):
    expected = [
        np.random.SeedSequence(seed, spawn_key=(*path, row)).generate_state(2, np.uint64)
        for row in range(count)
    ]
    np.testing.assert_array_equal(stream_keys(seed, tuple(path), count), expected, strict=True)
