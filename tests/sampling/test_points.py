import numpy as np
import pytest

from mcdist.sampling import Halton, Lattice, Sobol, as_sampler, points, sampler_name
from mcdist.sampling.names import SAMPLERS

FROZEN = [
    ("random", [0.8618860314851401, 0.1030692511948007, 0.8200267568969036, 0.26804566167816646]),
    ("halton", [0.7799476522194073, 0.850668876934506, 0.7730764287697003, 0.16883652552265285]),
    ("sobol", [0.6074709365153449, 0.5723918433546437, 0.6112451950759831, 0.8802944060633388]),
    (
        "lattice",
        [0.38392261839079356, 0.5729792155563196, 0.39275650358366465, 0.31914067643278443],
    ),
    ("lhs", [0.9541071374933475, 0.8918634411616484, 0.761734705342511, 0.749480429279484]),
    ("fibonacci", [0.305992262519026, 0.34851204709854866, 0.9745337775992217, 0.4427230612706218]),
    (
        Lattice.fibonacci(tent=True),
        [0.7321503064567993, 0.6458376363894718, 0.753436897883492, 0.6683383401864098],
    ),
    (
        Halton(bases=[509, 7919]),
        [0.5208258235908946, 0.6884906284235486, 0.16372905380777372, 0.8935025721055705],
    ),
]


@pytest.mark.parametrize(("sampler", "expected"), FROZEN, ids=lambda value: str(value)[:20])
def test_released_values_never_change(sampler, expected):
    """Stored studies rest on these bits. They record this release, and prove nothing else."""
    x = points(sampler, 2, 2, start=3, step=10**6, seed=2024, size=1346269)
    assert x.ravel().tolist() == expected


@pytest.mark.parametrize("name", SAMPLERS)
def test_names_and_samplers_correspond(name):
    sampler = as_sampler(name)
    assert as_sampler(sampler) is sampler and sampler_name(sampler) == name


def test_options_do_not_change_the_name():
    assert sampler_name(Lattice.fibonacci()) == "lattice"


def test_whole_floats_and_numpy_integers_count():
    found = points("sobol", 1e2, np.int32(2), start=2.0, seed=np.uint64(7))
    np.testing.assert_array_equal(found, points("sobol", 100, 2, start=2, seed=7))


def test_the_step_of_a_single_point_is_idle():
    np.testing.assert_array_equal(points("halton", 1, 2, step=2**70), points("halton", 1, 2))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"sampler": "Halten"}, ValueError, "Did you mean 'halton'"),
        ({"sampler": Halton}, TypeError, r"Call it: Halton\(\)"),
        ({"sampler": None}, TypeError, "'sobol'"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 2.5}, ValueError, "whole number"),
        ({"d": 0}, ValueError, "d must be at least 1"),
        ({"start": -1}, ValueError, "start"),
        ({"step": 0}, ValueError, "step"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": None}, TypeError, "seed"),
        ({"size": 3}, ValueError, "no point at index 3"),
        ({"start": 2**52}, ValueError, r"2\*\*52 points"),
        ({"sampler": "random", "step": 2**64}, ValueError, r"2\*\*62 points"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        points(**{"sampler": "halton", "n": 4, "d": 2, **change})


@pytest.mark.parametrize("kind", [Halton, Sobol, Lattice])
def test_text_is_not_a_switch(kind):
    with pytest.raises(TypeError, match="True or False"):
        kind("no")
