import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.covariance import ledoit_wolf

from bt_robust import (
    Bootstrap,
    Box,
    Budgeted,
    DataError,
    Ellipsoid,
    LimitError,
    MovingWindow,
    Nominal,
    RobustOptimizer,
    Semidefinite,
    SettingError,
    ShrunkCovariance,
)
from bt_robust.uncertainty.bootstrap import row_counts
from bt_robust.uncertainty.schemes import cube_root_block, draw_rows
from tests.support.markets import factor_returns
from tests.support.references import bounds_of, extremes

RETURNS = factor_returns(6, 80)
SCHEMES = ("iid", "moving", "circular", "stationary")
VALUES = RETURNS.to_numpy()
WEIGHTS = pd.Series([0.3, 0.25, 0.2, 0.15, 0.1, 0.0], RETURNS.columns)
X = WEIGHTS.to_numpy()


def assert_bounds(box, expected):
    for found, wanted in zip(bounds_of(box), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-14, rtol=0)


@pytest.mark.parametrize("window", [2, 30, 80])
def test_moving_window_is_the_extremes_over_every_window(window):
    windows = [VALUES[start : start + window] for start in range(81 - window)]
    assert_bounds(MovingWindow(window).estimate(RETURNS), extremes(windows))


@pytest.mark.parametrize("stocks", [1, 45, 205])
def test_a_window_s_whole_matrix_and_its_single_entries_are_the_same_extremes(stocks):
    returns = factor_returns(stocks, 41)
    covariances = [returns.iloc[start : start + 12].cov() for start in range(30)]
    moments, every = MovingWindow(12).estimate(returns).moments, np.arange(stocks)
    for upper, expected in ((True, np.max(covariances, 0)), (False, np.min(covariances, 0))):
        whole = moments.matrix(upper)
        assert (whole == whole.T).all()
        for found in (whole, moments.matrix(upper, every)):
            np.testing.assert_allclose(found, expected, atol=1e-15, rtol=0)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("length", [40, 80, 300])
def test_bootstrap_is_the_percentiles_over_its_resamples(scheme, length):
    counts = row_counts(scheme, 80, length, 4, 200, 7).astype(int)
    assert (counts.sum(axis=1) == length).all()
    samples = [np.repeat(VALUES, row, axis=0) for row in counts]
    box = Bootstrap(200, 0.1, scheme, sample_size=length, seed=7).estimate(RETURNS)
    assert_bounds(box, extremes(samples, 0.05, 0.95))


def test_a_bootstrap_with_too_many_counts_to_convert_at_once_is_the_same(monkeypatch):
    returns = factor_returns(6, 300)
    expected = Bootstrap().estimate(returns)
    monkeypatch.setattr("bt_robust.uncertainty.bootstrap.FLOAT_COUNTS", 0)
    monkeypatch.setattr("bt_robust.uncertainty.bootstrap.row_counts", row_counts.__wrapped__)
    for found, bound in zip(
        bounds_of(Bootstrap().estimate(returns)), bounds_of(expected), strict=True
    ):
        assert found == pytest.approx(bound, rel=1e-10)


def test_block_schemes_draw_runs_of_consecutive_rows():
    drawn = {s: draw_rows(s, 50, 50, 5, 2000, np.random.default_rng(0)) for s in SCHEMES}
    follows = {scheme: np.diff(rows) % 50 == 1 for scheme, rows in drawn.items()}
    within = np.arange(1, 50) % 5 != 0
    assert follows["iid"].mean() == pytest.approx(1 / 50, abs=0.005)
    assert follows["stationary"].mean() == pytest.approx(0.8, abs=0.01)
    assert follows["circular"][:, within].all()
    assert (np.diff(drawn["circular"])[:, within] < 0).any()
    assert (np.diff(drawn["moving"])[:, within] == 1).all()


@pytest.mark.parametrize("block_length", [None, "auto"])
def test_blocks_widen_the_interval_of_serially_dependent_returns(block_length):
    smooth = factor_returns(3, 400).rolling(10).mean().dropna()
    blocks = Bootstrap(scheme="stationary", block_length=block_length).estimate(smooth)
    assert (blocks.mean_half_width > 1.7 * Bootstrap().estimate(smooth).mean_half_width).all()


def test_the_default_block_is_the_floor_of_the_cube_root():
    assert [cube_root_block(rows) for rows in (26, 27, 64, 246, 999, 1000)] == [2, 3, 4, 6, 9, 10]


def test_centres_and_half_widths_span_the_bounds():
    box = MovingWindow(30).estimate(RETURNS)
    np.testing.assert_allclose(box.mean_center - box.mean_half_width, box.mean_lower)
    np.testing.assert_allclose(box.cov_center + box.cov_half_width, box.cov_upper)
    assert list(box.cov_lower.columns) == list(box.mean_upper.index) == list(RETURNS)


def test_radius_runs_from_the_estimate_to_the_box():
    nominal, full = extremes([VALUES]), bounds_of(MovingWindow(30).estimate(RETURNS))
    assert_bounds(Nominal().estimate(RETURNS), nominal)
    for radius in (0, 0.25):
        mixed = [a + radius * (b - a) for a, b in zip(nominal, full, strict=True)]
        assert_bounds(MovingWindow(30, radius).estimate(RETURNS), mixed)


def test_shrinkage_matches_scikit_learn():
    np.testing.assert_allclose(
        ShrunkCovariance().estimate(RETURNS).cov_upper, ledoit_wolf(VALUES)[0]
    )


@settings(max_examples=40)
@given(
    st.integers(0, 999), st.sampled_from([1e-25, 1e-3, 1, 1e3]), st.integers(2, 400), st.booleans()
)
@pytest.mark.filterwarnings("ignore:.*losses of over 100%")
def test_a_floor_is_never_above_the_upper_covariance(seed, scale, resamples, square):
    returns = factor_returns(9, 40, seed).assign(flat=0.0, twin=lambda table: table["S0000"])
    for kind in (
        MovingWindow(2 + seed % 39),
        Bootstrap(resamples, seed=seed),
        Bootstrap(radius=0.5),
    ):
        box = kind.estimate(returns * scale)
        every = np.arange(11)
        cols = every if square else np.array([7, 2, 10])
        upper = box.cov_upper.to_numpy()[:, cols]
        for floor in (box.moments.floor(every, cols), box.moments.close_floor(every, cols)):
            assert floor is None or (floor <= upper + 1e-13 * upper.max()).all()


def test_the_worst_case_of_a_box_bounds_its_members_and_is_one_of_its_corners():
    rng = np.random.default_rng(0)
    for kind in (MovingWindow(30), Bootstrap(200), MovingWindow(30, 0.5), Nominal()):
        box = kind.estimate(RETURNS)
        low, high, cov_low, cov_high = bounds_of(box)
        corners = [np.where(picks, high, low) @ X for picks in itertools.product([0, 1], repeat=6)]
        assert box.worst_mean(WEIGHTS) == pytest.approx(min(corners))
        members = cov_low + rng.random((500, 6, 6)) ** 0.1 * (cov_high - cov_low)
        assert (X @ members @ X).max() <= box.worst_variance(WEIGHTS) + 1e-18
        assert box.worst_variance(WEIGHTS) == pytest.approx(X @ cov_high @ X)


@pytest.mark.parametrize("budget", [0, 1, 2.5, 9])
def test_the_budgeted_worst_case_is_the_worst_of_its_corners(budget):
    box = Budgeted(Bootstrap(200), budget).estimate(RETURNS)
    fall = (RETURNS.mean() - box.mean_lower).to_numpy()
    corners = np.array(list(itertools.product([0, 0.5, 1], repeat=6)))
    inside = np.random.default_rng(0).random((3000, 6)) ** 3
    for shares, reaches in ((corners, True), (inside, False)):
        means = (VALUES.mean(axis=0) - fall * shares[shares.sum(axis=1) <= budget]) @ X
        assert (means >= box.worst_mean(WEIGHTS) - 1e-15).all()
        assert not reaches or means.min() == pytest.approx(box.worst_mean(WEIGHTS))


def test_the_ellipsoid_worst_case_bounds_its_surface_and_is_on_it():
    box, root = Ellipsoid(size=2).estimate(RETURNS), np.linalg.cholesky(np.cov(VALUES.T) / 80)
    directions = np.vstack([np.random.default_rng(0).normal(size=(3000, 6)), -X @ root])
    surface = (
        VALUES.mean(axis=0) + 2 * directions / np.linalg.norm(directions, axis=1)[:, None] @ root.T
    )
    assert (surface @ X).argmin() == 3000
    assert box.worst_mean(WEIGHTS) == pytest.approx(surface[-1] @ X)
    by_confidence = Ellipsoid().estimate(RETURNS).worst_mean(WEIGHTS)
    assert by_confidence == pytest.approx(
        Ellipsoid(size=12.5916**0.5).estimate(RETURNS).worst_mean(WEIGHTS), 1e-4
    )


def test_the_semidefinite_worst_case_stops_at_perfect_correlation():
    names, zero = ["A", "B"], pd.Series(0.0, ["A", "B"])
    lower, upper = (pd.DataFrame(m, names, names) for m in ([[0, -9], [-9, 0]], [[1, 5], [5, 4]]))
    box = Box(zero, zero, lower, upper)
    half = {"A": 0.5, "B": 0.5}
    valid = Semidefinite(box).estimate(pd.DataFrame(columns=names))
    assert box.worst_variance(half) == pytest.approx((1 + 4 + 2 * 5) / 4)
    assert valid.worst_variance(half) == pytest.approx((1 + 4 + 2 * 2) / 4, rel=1e-6)


def test_the_semidefinite_worst_case_lies_between_every_window_and_the_box():
    kind, returns = MovingWindow(2), factor_returns(14, 12)
    box = kind.estimate(returns)
    assert np.linalg.eigvalsh(box.cov_upper)[0] < 0
    solution = RobustOptimizer(Semidefinite(kind), 50).optimize(returns)
    x = solution.weights
    assert (
        (returns @ x).rolling(2).var().max() - 1e-9
        <= solution.worst_variance
        <= box.worst_variance(x) + 1e-9
    )
    valid = Semidefinite(kind).estimate(returns)
    for other in np.random.default_rng(0).dirichlet(np.ones(14), 10):
        near = 0.9 * x + 0.1 * other
        assert 25 * valid.worst_variance(near) - valid.worst_mean(near) >= solution.objective - 1e-8


def test_a_bootstrap_never_holds_a_covariance_for_each_resample():
    returns = factor_returns(600)
    tracemalloc.start()
    RobustOptimizer(Bootstrap(1000), 50).optimize(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 600 * 600 * 8 / 100


def test_settings_and_boxes_are_frozen_and_picklable():
    kind = Budgeted(Bootstrap(50, scheme="moving"), 2)
    assert pickle.loads(pickle.dumps(kind)) == kind
    box = kind.estimate(RETURNS)
    assert_bounds(pickle.loads(pickle.dumps(box)), bounds_of(box))
    with pytest.raises(AttributeError):
        kind.budget = 3


@pytest.mark.parametrize(
    ("make", "error", "names"),
    [
        (lambda: MovingWindow(1), SettingError, "window"),
        (lambda: MovingWindow(90).estimate(RETURNS), DataError, "window=90 needs 90.*80"),
        (lambda: MovingWindow(radius=2), SettingError, "radius"),
        (lambda: Bootstrap(alpha=1), SettingError, "alpha"),
        (lambda: Bootstrap(resamples=10**9), SettingError, "resamples"),
        (
            lambda: Bootstrap(10**5, sample_size=10**5).estimate(RETURNS),
            LimitError,
            "fewer resamples",
        ),
        (lambda: Bootstrap(scheme="block"), SettingError, "scheme must be one of"),
        (lambda: Bootstrap(block_length=5), SettingError, "block scheme"),
        (
            lambda: Bootstrap(scheme="moving", block_length=81).estimate(RETURNS),
            SettingError,
            "longer",
        ),
        (lambda: Nominal().estimate(RETURNS.assign(S0003=np.nan)), DataError, "S0003 have NaN"),
        (lambda: Nominal().estimate(RETURNS.assign(S0003="x")), DataError, "S0003 are not numbers"),
        (lambda: Nominal().estimate(VALUES), DataError, "DataFrame"),
        (lambda: Ellipsoid(Budgeted(Nominal(), 1)).estimate(RETURNS), SettingError, "not both"),
        (lambda: Semidefinite(Nominal()).estimate(factor_returns(61)), LimitError, "at most 60"),
        (
            lambda: Box(WEIGHTS, WEIGHTS / 2, RETURNS.cov(), RETURNS.cov()),
            DataError,
            "above.*S0000",
        ),
    ],
)
def test_bad_input_is_named(make, error, names):
    with pytest.raises(error, match=names):
        make()


@pytest.mark.parametrize("radius", [1, 0.5])
def test_the_bootstrap_s_guess_is_near_its_upper_covariance(radius):
    returns = factor_returns(9, 246)
    box = Bootstrap(radius=radius).estimate(returns)
    upper = box.cov_upper.to_numpy()
    assert (
        np.abs(box.moments.guess() - upper).sum() < 0.1 * np.abs(returns.cov() - upper).sum().sum()
    )


@pytest.mark.parametrize("upper", [True, False])
def test_many_entries_among_some_stocks_are_the_extremes_over_every_window(upper):
    returns = factor_returns(70, 41)
    covariances = np.array([returns.iloc[start : start + 12].cov() for start in range(30)])
    i, j = 2 * np.random.default_rng(0).integers(3, 35, (2, 400))
    expected = (np.max if upper else np.min)(covariances[:, i, j], axis=0)
    found = MovingWindow(12).estimate(returns).moments.pairs(i, j, upper)
    np.testing.assert_allclose(found, expected, atol=1e-15, rtol=0)
