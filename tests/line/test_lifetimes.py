import math

import numpy as np
import pandas as pd
import pytest
from line.histories import in_scipy
from scipy import stats

import workbench as wb


def test_the_published_fan_fit(samples):
    fan = pd.read_csv(samples / "lifetime" / "fan.csv")
    model = wb.fit_lifetimes(fan["hours"], fan["event"] == "Censored", weights=fan["count"]).model
    assert (model.shape, model.scale) == pytest.approx((1.0584, 26296.8), rel=5e-5)


def test_the_automotive_fit(samples):
    cars = pd.read_csv(samples / "lifetime" / "automotive.csv")
    model = wb.fit_lifetimes(cars["time"], censored=cars["event"] != "Failed").model
    assert (model.shape, model.scale) == pytest.approx((1.154427, 134651.04), rel=1e-6)


@pytest.mark.parametrize(
    "truth",
    [
        wb.Weibull(scale=3e7, shape=0.4),
        wb.Weibull(scale=1e-4, shape=40),
        wb.Gamma(shape=0.5, scale=20),
        wb.Gamma(shape=400, scale=2),
        wb.LogNormal(mu=-2, sigma=0.01),
        wb.Exponential(mean=7),
    ],
    ids=repr,
)
def test_censored_fits_are_at_least_as_likely_as_scipys(truth):
    lives, limits = truth.sample(200, 1), truth.sample(200, 2)
    durations, censored = np.minimum(lives, limits), lives > limits
    fit, law = wb.fit_lifetimes(durations, censored, type(truth)), in_scipy(truth)
    data = stats.CensoredData.right_censored(durations, censored)
    theirs = law.dist(*law.dist.fit(data, *law.args, floc=0, scale=law.kwds["scale"]))
    ours, best = (
        np.where(censored, each.logsf(durations), each.logpdf(durations)).sum()
        for each in (in_scipy(fit.model), theirs)
    )
    assert fit.converged and fit.log_likelihoods[-1] == pytest.approx(ours)
    assert best - 1e-8 <= ours < best + 0.01


def test_intervals_follow_the_closed_forms():
    durations = wb.LogNormal(mu=1, sigma=0.5).sample(50, 3)
    z, logs = stats.norm.ppf(0.95), np.log(durations)
    table = wb.fit_lifetimes(durations, family=wb.LogNormal, confidence=0.9).table
    assert table["low"].tolist() == pytest.approx(
        [logs.mean() - z * logs.std() / 50**0.5, logs.std() * math.exp(-z / 10)], rel=1e-5
    )


def test_a_fixed_shape_leaves_the_scale_in_closed_form():
    durations = np.array([3.0, 5, 8, 13])
    fit = wb.fit_lifetimes(durations, [0, 0, 1, 0], fixed={"shape": 2})
    assert (fit.model.scale, fit.model.shape) == pytest.approx((math.sqrt(durations @ durations / 3), 2))


def test_a_zero_counts_as_half_a_tick():
    assert wb.fit_lifetimes([0, 10, 15, 40]).model == wb.fit_lifetimes([2.5, 10, 15, 40]).model


@pytest.mark.parametrize("family", [wb.Weibull, wb.Gamma, wb.LogNormal])
@pytest.mark.parametrize("data", [([5, 5, 5], None), ([9], None), ([2, 3, 9], [1, 1, 0])])
def test_data_without_a_maximum_say_so(data, family):
    with pytest.warns(wb.WorkbenchWarning, match="no best"):
        fit = wb.fit_lifetimes(*data, family)
    assert not fit.converged and (fit.table["high"] == math.inf).all()


@pytest.mark.parametrize(
    "arguments",
    [
        ([],),
        ([1, -2],),
        ([1, math.nan],),
        ([1, 2], [1, 1]),
        ([1, 2], [0]),
        ([1, 2], ["a", "b"]),
        ([1, 2], None, wb.Uniform),
    ],
)
def test_bad_data_are_refused(arguments):
    with pytest.raises(wb.WorkbenchError):
        wb.fit_lifetimes(*arguments)
