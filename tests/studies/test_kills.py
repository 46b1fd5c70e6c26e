"""Real kills of a real driver, and a disk that really fills."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mcdist as mc
from tests.common import assert_same_study

DRIVER = Path(__file__).with_name("killable_driver.py")


@pytest.fixture(scope="module")
def driver():
    """Runs studies in forks of one warm process, which keeps a hundred kills quick."""
    with subprocess.Popen(
        [sys.executable, DRIVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:

        def run(store, study, ending="none", moment=0):
            print(store, study, ending, moment, sep="\t", file=server.stdin, flush=True)
            return [int(number) for number in server.stdout.readline().split()]

        yield run
        server.stdin.close()


def assert_done_cells_are_right(store, reference):
    ds = mc.open_study(store)
    xr.testing.assert_equal(
        xr.open_zarr(store).status.load().sortby("k").drop_vars("method"),
        ds.status.drop_vars("method"),
    )
    expected = reference.sel({dim: ds[dim] for dim in ds.status.dims})
    for name in {*reference} - {"seconds", "status", "exact"} if ds.status.any() else ():
        done = ds.status == 1
        xr.testing.assert_equal(ds[name].where(done), expected[name].where(done))
    return int((ds.status == 1).sum())


@pytest.mark.parametrize("phase", ["create", "extend", "overwrite"])
def test_a_kill_at_any_moment_loses_nothing_and_a_rerun_does_the_rest(phase, driver, tmp_path):
    start, store = tmp_path / "start", tmp_path / "store"
    study = {"create": "small", "extend": "large", "overwrite": "large-afresh"}[phase]

    def reset():
        shutil.rmtree(store, ignore_errors=True)
        if phase != "create":
            shutil.copytree(start, store)

    driver(start, "small")
    reset()
    _, writes, _ = driver(store, study)
    reference = mc.open_study(store)
    for moment in np.random.default_rng(0).choice(writes, 14, replace=False):
        reset()
        assert driver(store, study, "kill", moment)[0] == -signal.SIGKILL
        done = assert_done_cells_are_right(store, reference) if store.exists() else 0
        assert done >= 6 or phase != "extend"
        code, _, computed = driver(store, study.removesuffix("-afresh"))
        assert (code, computed) == (0, reference.status.size - done)
        assert_same_study(mc.open_study(store), reference)
        assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(("ending", "code"), [("kill", -9), ("interrupt", 130), ("terminate", 143)])
def test_one_long_cell_survives(ending, code, driver, tmp_path):
    assert driver(tmp_path / "whole", "long")[::2] == [0, 60]
    assert driver(tmp_path / "cut", "long", f"{ending}-in-model", 40)[0] == code
    _, _, computed = driver(tmp_path / "cut", "long")
    assert 20 <= computed <= 30
    assert_same_study(mc.open_study(tmp_path / "cut"), mc.open_study(tmp_path / "whole"))
    assert not list((tmp_path / "cut").rglob("*.npz"))


def test_a_full_disk_is_explained_and_loses_nothing(driver, tmp_path):
    driver(tmp_path / "whole", "large")
    driver(tmp_path / "cut", "small")
    assert driver(tmp_path / "cut", "large", "fill", 2000)[0] == 28
    assert assert_done_cells_are_right(tmp_path / "cut", mc.open_study(tmp_path / "whole")) >= 6
    driver(tmp_path / "cut", "large")
    assert_same_study(mc.open_study(tmp_path / "cut"), mc.open_study(tmp_path / "whole"))
