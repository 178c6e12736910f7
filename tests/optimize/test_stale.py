import numpy as np
import pytest

from bt_robust.optimize.stale import only_bounces


@pytest.mark.parametrize("bars", [100, 253])
def test_a_price_only_bounces_if_its_level_varies_far_less_than_a_random_walk_s(bars):
    rng = np.random.default_rng(0)
    drift = np.linspace(0, 1, 400)[:, None] * rng.normal(size=(400, bars))
    returns = drift + np.diff(rng.normal(size=(400, bars + 1)))
    variation = returns.cumsum(axis=1).var(axis=1) / (returns**2).mean(axis=1)
    expected = variation < 0.05 * bars / 6
    assert 0.1 < expected.mean() < 0.9
    assert only_bounces(returns).tolist() == expected.tolist()
