"""The constraints that a solution sits on."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.constraints.benchmark import TrackingError
from bt_robust.optimize.constraints.record import Limits
from bt_robust.optimize.optimizer import Solution
from bt_robust.uncertainty import Box
from bt_robust.uncertainty.semidefinite import worst_variance
from bt_robust.validate import listing

NEAR = 1e-5


def binding(
    solution: Solution, holdings: Mapping[str, float], periods: float, box: Box | None
) -> Iterator[tuple[str, str]]:
    """Each such constraint's class, and how it is met. Only a tracking error needs the ``box``."""
    for constraint in solution.constraints:
        limits = Limits.of([constraint], 0.0, solution.weights.index, holdings)
        details = [*_on_weights(limits, solution.weights, holdings)]
        if limits.max_volatility and _at(solution.worst_variance * periods, limits.max_volatility):
            details.append(f"the worst volatility is at its limit of {limits.max_volatility:.1%}")
        if box is not None and _tracks_at_limit(constraint, solution.weights, periods, box):
            details.append(f"the tracking error is at its limit of {limits.tracking_error:.1%}")
        yield from ((type(constraint).__name__, detail) for detail in details)


def _at(variance: float, volatility: float) -> bool:
    return bool(variance**0.5 > volatility * (1 - 1e-3))


def _on_weights(limits: Limits, x: pd.Series, holdings: Mapping[str, float]) -> Iterator[str]:
    held = x[x > NEAR]
    floors = {"*": limits.min_weight} if limits.min_weight else limits.lower
    for side, bounds, among in (
        ("cap", limits.upper, x),
        ("floor", floors, held),
    ):
        own = pd.Series([bounds.get(t, bounds.get("*", np.nan)) for t in among.index], among.index)
        if len(met := own[((own - among).abs() < NEAR) & (own < 1)]):
            size = f"the {side} of {100 * met.iloc[0]:.3g}%" if met.nunique() == 1 else f"a {side}"
            yield f"{listing(met.index)} at {size}"
    for group in limits.groups:
        total = x[group["tickers"]].sum()
        for side, limit, loosest in (("cap", group["upper"], 1), ("floor", group["lower"], 0)):
            if limit != loosest and abs(total - limit) < NEAR:
                yield f"{group['name']} is at its {side} of {100 * limit:.3g}%"
    sold = sum(max(weight - x.get(ticker, 0.0), 0) for ticker, weight in holdings.items())
    if limits.turnover is not None and holdings and sold > limits.turnover - NEAR:
        yield f"sales are at their limit of {100 * limits.turnover:.3g}%"
    if limits.max_holdings == len(held):
        yield f"{len(held)} stocks are held, the most allowed"
    if limits.cash_share:
        yield f"{100 * limits.cash_share:.3g}% is kept in cash"


def _tracks_at_limit(limit: Constraint, x: pd.Series, periods: float, box: Box) -> bool:
    if not isinstance(limit, TrackingError):
        return False
    d = x.reindex(box.tickers, fill_value=0).to_numpy() - limit.on(box.tickers)
    lower, upper = box.moments.matrix(upper=False), box.moments.matrix(upper=True)
    variance = worst_variance(lower, upper, d, box.semidefinite and not box.moments.exact)
    return _at(variance * periods, limit.limit)
