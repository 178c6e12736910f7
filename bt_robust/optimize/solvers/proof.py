"""A certificate that a stationary portfolio is the global optimum, even if Σᵘ is indefinite.

Any other portfolio is x + d with Σd = 0, and costs at least rᵀd + γ/2 · dᵀΣᵘd more, where r ≥ 0 are
the reduced costs of the stocks at their lower bounds. Those stocks can only rise, by at most b in
all, so rᵀd ≥ (rᵀd)(Σd)/b over them. Minimising over the other stocks' steps, as if they were
unbounded, leaves a quadratic form in a non-negative vector. If that form is copositive, no
portfolio is better. Floors under Σᵘ only lower the form, so they do wherever they suffice.
"""

import numpy as np

from bt_robust.optimize.problem import Problem
from bt_robust.optimize.solvers.covariance_cache import CovarianceCache
from bt_robust.uncertainty.semidefinite import is_semidefinite


def is_global(
    problem: Problem,
    entries: CovarianceCache,
    x: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    level: float,
) -> bool:
    """Whether ``x``, stationary with the budget's multiplier ``level``, is provably the best."""
    inner = (x > lower).nonzero()[0]
    outer = ((x <= lower) & (upper > lower)).nonzero()[0]
    if len(inner) == 0:
        return True
    if len(outer) and _outer_stocks_cannot_help(problem, entries, x, lower, inner, outer, level):
        return True
    movable = np.concatenate([inner, outer])
    whole = entries.block(movable, movable)
    rows = whole.mean(axis=0)
    return is_semidefinite(whole - rows - rows[:, None] + rows.mean() + np.abs(whole).mean())


def _outer_stocks_cannot_help(
    problem: Problem,
    entries: CovarianceCache,
    x: np.ndarray,
    lower: np.ndarray,
    inner: np.ndarray,
    outer: np.ndarray,
    level: float,
) -> bool:
    gamma, held = problem.risk_aversion, x.nonzero()[0]
    base = np.where(x[outer] >= problem.region.holdings[outer], problem.buy, -problem.sell)
    base = base - problem.mean[outer] - level
    within = entries.block(inner, inner)
    curvature = within[1:, 1:] - within[1:, :1] - within[:1, 1:] + within[0, 0]
    try:
        root = np.linalg.inv(np.linalg.cholesky(curvature))
    except np.linalg.LinAlgError:
        return False
    exact = np.full(len(outer), entries.moments.floor_is_exact)
    while True:
        known = entries.floors(np.concatenate([held, inner, outer]))[outer]
        one, two = len(held), len(held) + len(inner)
        on_held, across, among = known[:, :one], known[:, one:two], known[:, two:]
        lift = np.maximum(gamma * (on_held @ x[held]) + base, 0) / (gamma * (x - lower).sum())
        # The inner stocks' best answer to a step of the outer ones, given that all sum to zero.
        answer = root @ (across[:, 1:] - across[:, :1] - within[:1, 1:] + within[0, 0]).T
        edge = lift - across[:, 0]
        form = among + edge + edge[:, None] + within[0, 0] - answer.T @ answer
        if _copositive(form):
            return True
        # Replace floors by exact entries, starting with the stocks that fall shortest.
        shortfall = np.minimum(form, 0).sum(axis=1)
        doubtful = (shortfall < 0) & ~exact
        if not doubtful.any():
            return is_semidefinite(form[shortfall < 0][:, shortfall < 0])
        exact |= doubtful & (shortfall <= np.median(shortfall[doubtful]))
        entries.block(outer[exact], np.union1d(held, outer[exact]))


def _copositive(form: np.ndarray) -> bool:
    """A sufficient test: semidefinite once the positive entries off the diagonal are dropped."""
    if form.min() >= 0:
        return True
    worst = np.minimum(form, 0)
    np.fill_diagonal(worst, form.diagonal())
    return is_semidefinite(worst)
