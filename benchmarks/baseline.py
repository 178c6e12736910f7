"""The obvious implementation: a loop of numpy.cov, then cvxpy and Clarabel."""

import cvxpy as cp
import numpy as np

Bounds = tuple[np.ndarray, np.ndarray]
"""The lower means and the upper covariance: all that the long-only problem needs."""


def window_bounds(returns: np.ndarray, window: int = 90) -> Bounds:
    mean, covariance = np.inf, -np.inf
    for start in range(len(returns) - window + 1):
        part = returns[start : start + window]
        mean = np.minimum(mean, part.mean(axis=0))
        covariance = np.maximum(covariance, np.cov(part, rowvar=False))
    return np.asarray(mean), np.asarray(covariance)


def bootstrap_bounds(returns: np.ndarray, resamples: int = 1000) -> Bounds:
    """It makes the same draws as ``Bootstrap(seed=0)``, so the answers can be compared."""
    rows, stocks = returns.shape
    means, covariances = np.empty((resamples, stocks)), np.empty((resamples, stocks, stocks))
    for number, drawn in enumerate(np.random.default_rng(0).integers(rows, size=(resamples, rows))):
        part = returns[drawn]
        means[number], covariances[number] = part.mean(axis=0), np.cov(part, rowvar=False)
    upper = np.quantile(covariances, 0.975, axis=0, overwrite_input=True)
    return np.quantile(means, 0.025, axis=0), upper


def solve(bounds: Bounds, risk_aversion: float) -> tuple[float, bool]:
    """The true objective at its answer, and whether the problem was convex.

    cvxpy takes no indefinite matrix, so negative eigenvalues are clipped.
    """
    mean, covariance = bounds
    values, vectors = np.linalg.eigh(covariance)
    convex = (vectors * values.clip(0)) @ vectors.T
    x = cp.Variable(len(mean))
    objective = risk_aversion / 2 * cp.quad_form(x, cp.psd_wrap(convex)) - mean @ x
    cp.Problem(cp.Minimize(objective), [x >= 0, cp.sum(x) == 1]).solve(solver=cp.CLARABEL)
    found = risk_aversion / 2 * x.value @ covariance @ x.value - mean @ x.value
    return float(found), bool(values[0] >= 0)
