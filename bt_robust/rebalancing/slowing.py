"""Slowing the move to any target weights, so that it keeps to ``turnover`` or ``buy_only``.

Only withdrawals and the limits on loss may sell more, and only as much more as they need.
"""

import numpy as np

from bt_robust.optimize.constraints.record import Limits
from bt_robust.rebalancing.loss_bound import LossBound, Risk

NEAR = 1e-6
"""Changes of weight below this are a solver's rounding."""


def slowed(
    targets: np.ndarray,
    held: np.ndarray,
    frozen: np.ndarray,
    tickers: list[str],
    limits: Limits,
    bound: LossBound,
    risk: Risk,
) -> np.ndarray:
    """The weights nearest to ``targets`` that the ``held`` ones may move to."""
    if limits.max_sold is None or not held.any():
        return targets
    # Holdings beyond the whole account are owed for withdrawals, unless they are meant to be.
    owed = held.sum() - max(limits.net or 1, 1)
    sales, allowed = np.maximum(held - targets, 0), max(limits.max_sold, owed)
    if sales.sum() <= allowed + NEAR:
        return targets if allowed else np.maximum(targets, held)
    kept = held - _largest_first(sales, allowed)
    weights = kept + _largest_first(np.maximum(targets - held, 0), targets.sum() - kept.sum())
    if not (limits.groups or bound.exceeds(risk, weights)):
        return weights
    nearest = _nearest(targets, held, frozen, tickers, limits, allowed, bound, risk)
    return targets if nearest is None else nearest


def _largest_first(gaps: np.ndarray, total: float) -> np.ndarray:
    """Spread ``total`` over the gaps, so that the largest one left is as small as can be."""
    if total <= NEAR:
        return np.zeros(len(gaps))
    ordered = np.sort(gaps)[::-1]
    level = ((ordered.cumsum() - total) / np.arange(1, len(gaps) + 1)).max()
    return np.maximum(gaps - max(level, 0), 0)  # type: ignore[no-any-return]


def _nearest(
    targets: np.ndarray,
    held: np.ndarray,
    frozen: np.ndarray,
    tickers: list[str],
    limits: Limits,
    allowed: float,
    bound: LossBound,
    risk: Risk,
) -> np.ndarray | None:
    """The same within the groups and the limit on loss. None if frozen holdings break that."""
    import cvxpy as cp

    cols = np.flatnonzero(np.abs(targets) + np.abs(held))
    aim, now, x = targets[cols], held[cols], cp.Variable(len(cols))
    least = np.where(frozen[cols], now, np.minimum(np.minimum(aim, now), 0))
    most = np.where(frozen[cols], now, np.maximum(np.maximum(aim, now), 0))
    rows = [x >= least, x <= most, cp.sum(x) <= max(limits.net or 1, 1)]
    if bound.limit is not None:
        allowed_loss = bound.limit * (1 - 1e-4)
        parts = [cp.norm(bound.state.multiple * matrix @ x) for matrix in risk.matrices(cols)]
        rows += [part <= allowed_loss for part in parts or [cp.norm1(x)]]
    missed = cp.pos(cp.sum(x) - 1 + limits.cash_share)
    if limits.leverage is not None:
        missed = cp.abs(cp.sum(x) - aim.sum()) + cp.pos(cp.norm1(x) - limits.leverage)
    for group in limits.groups:
        weight = np.isin(np.array(tickers)[cols], group["tickers"]) @ x
        missed += cp.pos(weight - group["upper"]) + cp.pos(group["lower"] - weight)
    oversold = cp.pos(cp.sum(cp.pos(now - x)) - allowed)
    # Each penalty far outweighs the next, so the limits give way in their order.
    program = cp.Problem(cp.Minimize(1e3 * oversold + 10 * missed + cp.sum_squares(x - aim)), rows)
    try:
        program.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if x.value is None:
        return None
    weights = np.zeros(len(held))
    weights[cols] = np.where(np.abs(x.value - now) < NEAR, now, x.value * (np.abs(x.value) > NEAR))
    return weights
