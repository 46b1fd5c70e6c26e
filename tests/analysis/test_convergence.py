import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mcdist as mc
from tests.common import LN2, LN2_VARIANCE, uniform

SEEDS = 200


@pytest.fixture(scope="module")
def ds():
    methods = {"mc": "random", "qmc": "halton", "fixed": mc.Halton(scramble=False)}
    return mc.Study(mc.models.ln2(), methods, n=[64, 512, 4096], seeds=SEEDS).run(scheduler="sync")


def test_plain_sampling_has_its_theoretical_error_rate_and_coverage(ds):
    table, noise = mc.convergence(ds).sel({"method": "mc"}), 5 / np.sqrt(2 * SEEDS)
    np.testing.assert_allclose(table.rmse, np.sqrt(LN2_VARIANCE / ds.n), rtol=noise)
    np.testing.assert_allclose(table.efficiency, 1 / (table.rmse**2 * ds.n))
    assert table.rate == pytest.approx(-0.5, abs=noise * np.sqrt(2) / np.log(64))
    assert (table.coverage * SEEDS >= stats.binom.ppf(1e-6, SEEDS, 0.95)).all()


def test_the_figures_are_numpys(ds):
    table, errors = (
        mc.convergence(ds).sel({"method": "qmc"}),
        ds.value.sel({"method": "qmc"}).values - LN2,
    )
    rmse = np.sqrt((errors**2).mean(axis=1))
    np.testing.assert_allclose(table.rmse, rmse)
    np.testing.assert_allclose(table.bias, errors.mean(axis=1), rtol=1e-6)
    assert table.rate == pytest.approx(np.polyfit(np.log(ds.n), np.log(rmse), 1)[0])
    assert table.rate < -0.9
    assert mc.convergence(ds).coverage.sel({"method": "fixed"}).isnull().all()


def test_without_an_answer_it_uses_the_spread_and_says_so(ds):
    table = mc.convergence(ds.drop_vars("exact"))
    assert table.attrs["reference"] == "spread over seeds"
    np.testing.assert_allclose(table.rmse[:2], ds.value[:2].std("seed", ddof=1))
    assert table.rmse.sel({"method": "fixed"}).isnull().all()
    assert table.bias.isnull().all()
    xr.testing.assert_equal(mc.convergence(ds.drop_vars("exact"), LN2), mc.convergence(ds))


def test_unfinished_cells_are_left_out(ds):
    partial = ds.assign(status=ds.status.where((ds.seed < 50) & (ds.n < 4096), 0))
    table, expected = mc.convergence(partial), mc.convergence(ds.sel(seed=range(50), n=[64, 512]))
    xr.testing.assert_allclose(table.sel(n=[64, 512]), expected)
    assert table.rmse.sel(n=4096).isnull().all()


def test_selections_of_one_seed_or_one_budget(ds):
    assert mc.convergence(ds.sel(n=64)).rate.isnull().all()
    one = mc.convergence(ds.sel(seed=3))
    np.testing.assert_allclose(one.rmse, abs(ds.value.sel(seed=3) - LN2))


def test_names_that_are_both_a_dimension_and_a_result():
    problem = mc.Multilevel(
        lambda x, level, rate: x + rate**level, {"x": stats.uniform()}, exact=0.5
    )
    ds = mc.Study(problem, rmse=[0.02, 0.01], seeds=4, params={"rate": [0.25]}).run()
    table = mc.convergence(ds)
    assert table.rmse.dims == ("method", "rate_", "target_rmse")
    assert (table.rmse < 3 * table.target_rmse).all()


def test_exact_values_for_vector_outputs():
    ds = mc.Study(uniform(lambda x: {"a": x, "b": 2 * x}), "sobol", n=[1024], seeds=2).run()
    assert (mc.convergence(ds, {"b": 1, "a": 0.5}).rmse < 1e-3).all()
    with pytest.raises(ValueError, match="shape"):
        mc.convergence(ds, [1, 2, 3])
