"""Checkpoints of a plan that has since changed."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

import mcdist as mc
from mcdist.averaging.average import Average
from mcdist.estimators.base import Estimator
from mcdist.estimators.mean.plans import to_budget
from mcdist.execution import packing
from mcdist.planning.batches import together
from mcdist.planning.responses import Response
from tests.common import Counted, assert_same_bits, assert_same_study, uniform, unwarned

PILOTS = []
"""Rounds of (part, n). It stands for the code of a release, so it is no part of a definition."""


@dataclass(frozen=True)
class WithPilots(Estimator):
    def plan(self, setup, target, seed):
        for pilots in globals()["PILOTS"]:
            yield from together([Average(setup, Response(), seed, p).draw(n) for p, n in pilots])
        return (yield from to_budget(setup, target.n, seed))

    def most_rounds(self, setup, target):
        return None


class Interrupted(Counted):
    limit = np.inf

    def __call__(self, x):
        if self.samples >= self.limit:
            raise KeyboardInterrupt
        return super().__call__(x)


@pytest.fixture(autouse=True)
def summaries_alone(monkeypatch):
    """Kept runs would hide which summaries are reused."""
    monkeypatch.setattr("mcdist.planning.model_runs.RunMemory.find", lambda *_: [])


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(packing, "_LONGEST", 1e-9)
    return Interrupted(np.exp)


def estimate(model, pilots, method="random", **options):
    PILOTS[:], model.sizes = pilots, []
    options |= {"n": 1000, "seed": 1, "chunk_size": 100, "scheduler": "sync"}
    with unwarned():
        return mc.estimate(uniform(model), method, estimator=WithPilots(), **options)


def codes(result):
    return [each.code for each in result.diagnostics]


@pytest.mark.parametrize(
    ("pilots", "evaluated", "said"),
    [
        ([[(1, 100), (2, 200)], [(3, 300)]], 0, []),
        ([[(1, 150), (2, 200)], [(3, 300)]], 150, ["plan-changed"]),
        ([[(4, 50)], [(3, 300), (2, 200)], [(1, 100)]], 50, []),
        ([], 0, ["plan-changed"]),
    ],
)
def test_every_batch_that_still_matches_is_reused(model, pilots, evaluated, said, tmp_path):
    estimate(model, [[(1, 100), (2, 200)], [(3, 300)]], checkpoint=tmp_path / "c")
    resumed = estimate(model, pilots, checkpoint=tmp_path / "c")
    assert (model.samples, codes(resumed)) == (evaluated, said)
    assert_same_bits(resumed, estimate(model, pilots))


def test_work_that_is_yet_to_be_reused_survives_another_interruption(model, tmp_path):
    estimate(model, [[(1, 100)]], checkpoint=tmp_path / "c")
    model.limit = 200
    with pytest.raises(KeyboardInterrupt):
        estimate(model, [[(1, 500)]], checkpoint=tmp_path / "c")
    model.limit = np.inf
    assert codes(estimate(model, [[(1, 500)]], checkpoint=tmp_path / "c")) == ["plan-changed"]
    assert model.samples == 300


def test_batches_that_depend_on_earlier_rounds_are_not_reused_after_a_change(model, tmp_path):
    method = mc.Method(moment_matching=1)
    estimate(model, [[(1, 100)]], method, checkpoint=tmp_path / "c")
    estimate(model, [[(1, 128)]], method, checkpoint=tmp_path / "c")
    assert model.samples > 1000


def test_kept_samples_are_those_of_a_fresh_run(model, tmp_path):
    files = {"checkpoint": tmp_path / "c", "keep": tmp_path / "kept"}
    estimate(model, [[(1, 100), (2, 300)]], **files)
    assert codes(estimate(model, [[(1, 100), (2, 200)]], **files)) == ["plan-changed"]
    assert model.samples == 1200
    estimate(model, [[(1, 100), (2, 200)]], keep=tmp_path / "fresh")
    xr.testing.assert_equal(*(xr.open_zarr(tmp_path / each) for each in ("kept", "fresh")))


def test_a_study_says_so_and_its_cells_are_those_of_a_fresh_run(model, tmp_path):
    study = mc.Study(uniform(model), n=[1000], chunk_size=100, estimator=WithPilots())
    PILOTS[:], model.limit = [[(1, 100)]], 700
    with pytest.raises(KeyboardInterrupt):
        study.run(tmp_path / "s", scheduler="sync")
    PILOTS[:], model.limit, model.sizes = [[(1, 150)]], np.inf, []
    with pytest.warns(mc.McdistWarning, match="1 saved batch of"):
        resumed = study.run(tmp_path / "s", scheduler="sync")
    assert model.samples == 150 + 400
    assert_same_study(resumed, study.run())


@pytest.mark.parametrize("keep", [False, True])
def test_rounds_that_are_asked_for_at_once_change_no_bit_and_reuse_the_saved(
    keep, model, tmp_path, monkeypatch
):
    def run(**files):
        model.sizes = []
        return mc.estimate(uniform(model), atol=2.5e-3, seed=1, scheduler="sync", **files)

    files = {"checkpoint": tmp_path / "c", "keep": tmp_path / "k" if keep else None}
    with monkeypatch.context() as patch:
        patch.setattr(Average, "can_draw_ahead", False)
        one_by_one = run(**files)
    sizes, draw_each = [], Average.draw_each
    monkeypatch.setattr(Average, "draw_each", lambda a, n: sizes.append(n) or draw_each(a, n))
    assert_same_bits(run(), one_by_one)
    assert sizes == [[7 * 1024, 56 * 1024]]
    assert (codes(run(**files)), model.samples) == ([], 0)
