"""A certificate that a stationary portfolio is the global optimum, even if Σᵘ is indefinite.

Any other portfolio is x + d with Σd = 0, and costs at least rᵀd + γ/2 · dᵀΣᵘd more, where r ≥ 0 are
the reduced costs of the stocks at their lower bounds. Those stocks can only rise, by at most b in
all, so rᵀd ≥ (rᵀd)(Σd)/b over them. Minimising over the other stocks' steps, as if they were
unbounded, leaves a quadratic form in a non-negative vector. If that form is copositive, no
portfolio is better. Floors under Σᵘ only lower the form, so they do wherever they suffice.
"""

import numpy as np

from bt_robust.optimize.entries import Entries
from bt_robust.optimize.problem import Problem
from bt_robust.uncertainty.semidefinite import is_semidefinite


def is_global(
    problem: Problem,
    entries: Entries,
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
    entries: Entries,
    x: np.ndarray,
    lower: np.ndarray,
    inner: np.ndarray,
    outer: np.ndarray,
    level: float,
) -> bool:
    gamma, held = problem.risk_aversion, x.nonzero()[0]
    reduced = gamma * (entries.block(outer, held) @ x[held]) - problem.mean[outer] - level
    reduced += np.where(x[outer] >= problem.region.holdings[outer], problem.buy, -problem.sell)
    lift = np.maximum(reduced, 0) / (gamma * (x - lower).sum())

    # The best answer of the inner stocks to a step of the outer ones, given that all sum to zero.
    within, across = entries.block(inner, inner), entries.block(outer, inner)
    curvature = within[1:, 1:] - within[1:, :1] - within[:1, 1:] + within[0, 0]
    coupling = across[:, 1:] - across[:, :1] - within[:1, 1:] + within[0, 0]
    try:
        answer = np.linalg.solve(np.linalg.cholesky(curvature), coupling.T)
    except np.linalg.LinAlgError:
        return False
    edge = lift - across[:, 0]
    offset = edge + edge[:, None] + within[0, 0] - answer.T @ answer

    form = offset + entries.floors(outer)[outer]
    if _copositive(form):
        return True
    doubtful = (form < 0).any(axis=1)
    some = outer[doubtful]
    form = offset[doubtful][:, doubtful] + entries.block(some, some)
    return _copositive(form) or is_semidefinite(form)


def _copositive(form: np.ndarray) -> bool:
    """A sufficient test: semidefinite once the positive entries off the diagonal are dropped."""
    if form.min() >= 0:
        return True
    worst = np.minimum(form, 0)
    np.fill_diagonal(worst, form.diagonal())
    return is_semidefinite(worst)
