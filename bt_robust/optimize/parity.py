"""Each stock's share of a portfolio's risk, and the weights that give those shares."""

import numpy as np

from bt_robust.errors import SolverError

STEPS = 200


def risk_shares(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """xᵢ (Σx)ᵢ / xᵀΣx. They add up to 1, and a hedge has a negative one. NaN without risk."""
    parts = weights * (covariance @ weights)
    return parts / parts.sum() if parts.sum() > 1e-28 else np.full(len(parts), np.nan)


def risk_parity(covariance: np.ndarray, budgets: np.ndarray | None = None) -> np.ndarray:
    """Long-only weights that add up to 1, with :func:`risk_shares` in the ratio of the budgets b.

    They are the minimum of ½ yᵀCy − Σ bᵢ log yᵢ over the correlations C, divided by the
    volatilities. That function is self-concordant, so damped Newton steps need no line search.
    Budgets must be above zero, and are equal by default.
    """
    spread = np.sqrt(covariance.diagonal())
    b = np.ones(len(spread)) if budgets is None else budgets / budgets.mean()
    if (spread > 1e-14).all():
        correlation = covariance / np.outer(spread, spread)
        y = np.sqrt(b * len(b) / max(b**0.5 @ correlation @ b**0.5, 1.0))
        for _ in range(STEPS):
            slope = correlation @ y - b / y
            step = np.linalg.solve(correlation + np.diag(b / y**2), slope)
            size = np.abs(step / y).max()
            y = y - (step if size < 0.3 else step / (1 + size))
            if size < 1e-8:
                return np.asarray(y / spread / (y / spread).sum())
            if y.max() > 1e6:
                break
    raise SolverError(
        "risk parity has no solution, since some mix of the stocks had no risk over the lookback"
    )
