"""The largest variance over the positive semidefinite matrices in a box (Tütüncü–Koenig, 2004)."""

from contextlib import suppress
from typing import Any

import numpy as np

from bt_robust.errors import SolverError


def is_semidefinite(matrix: np.ndarray) -> bool:
    """Whether no eigenvalue is negative beyond rounding."""
    with suppress(np.linalg.LinAlgError):
        return bool(np.isfinite(np.linalg.cholesky(matrix)[-1, -1]))  # far quicker, if it works
    try:  # nor are eigenvalues needed where one is far below zero
        np.linalg.cholesky(matrix + (1e-9 * np.linalg.norm(matrix) or 1.0) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] >= -1e-12 * abs(eigenvalues[-1]))


def variance_dual(lower: np.ndarray, upper: np.ndarray, weights: Any) -> tuple[Any, list[Any]]:
    """The worst variance as a minimum, so that it can sit inside the portfolio problem.

    max {xᵀΣx : L ≤ Σ ≤ U, Σ ⪰ 0} = min {⟨U, A⟩ − ⟨L, B⟩ : A, B ≥ 0, A − B ⪰ xxᵀ}.
    Gives the cvxpy expression and its constraints.
    """
    import cvxpy as cp

    size = len(lower)
    block = cp.Variable((size + 1, size + 1), PSD=True)
    below = cp.Variable((size, size), symmetric=True)
    above = block[:size, :size] + below
    constraints = [below >= 0, above >= 0, block[:size, size] == weights, block[size, size] == 1]
    return cp.sum(cp.multiply(upper, above) - cp.multiply(lower, below)), constraints


def largest_variance(lower: np.ndarray, upper: np.ndarray, weights: np.ndarray) -> float:
    """The worst variance of ``weights``."""
    if weights.min() >= 0 and is_semidefinite(upper):
        return float(weights @ upper @ weights)
    import cvxpy as cp

    scale, unit = np.abs(upper).max(), np.abs(weights).sum() or 1.0
    weights = weights / unit
    sigma = cp.Variable(upper.shape, PSD=True)
    problem = cp.Problem(
        cp.Maximize(weights @ sigma @ weights), [sigma >= lower / scale, sigma <= upper / scale]
    )
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverError(f"the semidefinite worst case was not found: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError("the covariance bounds contain no positive semidefinite matrix")
    return float(problem.value * scale * unit**2)


def worst_variance(lower: np.ndarray, upper: np.ndarray, d: np.ndarray, valid_only: bool) -> float:
    """The largest dᵀΣd within the bounds, for weights of either sign, or among valid matrices."""
    if valid_only:
        return largest_variance(lower, upper, d)
    return float(d @ np.where(np.outer(d, d) >= 0, upper, lower) @ d)
