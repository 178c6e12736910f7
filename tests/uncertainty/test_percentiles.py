"""The bootstrap's percentiles, which are found among the groups with the highest maxima."""

import numpy as np
import pytest

from bt_robust.uncertainty.bootstrap import BootstrapMoments


@pytest.mark.parametrize("resamples", [2, 32, 200, 999, 1000])
@pytest.mark.parametrize("alpha", [1e-6, 0.05, 0.9])
def test_they_are_numpy_s_in_any_order_and_with_ties(resamples, alpha):
    values = np.random.default_rng(0).normal(size=(6, resamples))
    values = np.vstack([values, values.round(), np.sort(values), np.zeros((1, resamples))])
    moments = BootstrapMoments(np.eye(2), np.ones((resamples, 2)), 2, alpha)
    for upper, level in ((True, 1 - alpha / 2), (False, alpha / 2)):
        expected = np.quantile(values, level, axis=1)
        assert moments.bound(values.copy(), upper) == pytest.approx(expected, abs=1e-12)
