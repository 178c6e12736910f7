"""The robust frontier, as a table."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.optimize.constraints import MaxVolatility
from bt_robust.optimize.objectives import MaxReturn, MinRisk
from bt_robust.optimize.optimizer import RobustOptimizer, Solution, Weights
from bt_robust.optimize.stale import stale_holdings
from bt_robust.uncertainty import Uncertainty
from bt_robust.uncertainty.returns import periods_of

FIGURES = ("worst_return", "worst_volatility", "return", "volatility", "status")


class _Within(MaxVolatility):
    """A limit that was worked out, and so is not checked for being written in percent."""

    def __post_init__(self) -> None:
        pass


def frontier(
    returns: pd.DataFrame,
    optimizer: RobustOptimizer | Uncertainty | None = None,
    points: int = 10,
    *,
    risk_aversions: Sequence[float] | None = None,
    forecasts: Any = None,
    holdings: Weights | None = None,
    excluded: Collection[str] = (),
) -> pd.DataFrame:
    """Portfolios of an optimiser or a set, from the least worst risk to the highest worst return.

    The ``points`` are evenly spaced in worst volatility, unless ``risk_aversions`` name them. The
    columns are the yearly ``worst_return`` and ``worst_volatility``, the ``return`` and
    ``volatility`` as estimated, the ``status``, and a weight for each ticker.
    """
    validate.whole("points", points, 2)
    if not isinstance(optimizer, RobustOptimizer):
        optimizer = RobustOptimizer() if optimizer is None else RobustOptimizer(optimizer)
    box = optimizer.set_of(returns, forecasts, excluded)
    if clash := [name for name in FIGURES if name in box.tickers]:
        raise SettingError(f"the table has a column {clash[0]} of its own; rename that ticker")
    year = optimizer.periods_per_year or periods_of(returns, "a frontier")
    base = replace(optimizer, periods_per_year=year, objective=None)

    def solved(**changes: Any) -> Solution:
        return replace(base, **changes).solve(box, holdings, excluded=excluded)

    def volatility(variance: float) -> float:
        return float(np.sqrt(max(variance, 0) * year))

    if risk_aversions is None:
        ends = [solved(objective=aim) for aim in (MinRisk(), MaxReturn())]
        least, most = (volatility(end.worst_variance) for end in ends)
        between = [
            solved(objective=MaxReturn(), constraints=(*base.constraints, _Within(limit)))
            if limit > least * (1 + 1e-6)
            else ends[0]
            for limit in np.linspace(least, most, points)[1:-1].tolist()
        ]
        solutions, index = [ends[0], *between, ends[1]], pd.RangeIndex(points, name="point")
    else:
        solutions = [solved(risk_aversion=gamma) for gamma in risk_aversions]
        index = pd.Index(risk_aversions, name="risk_aversion")
    weights = pd.DataFrame([each.weights for each in solutions], index)
    if not optimizer.quiet:
        stale = [stale_holdings(returns, each.weights, ()) for each in solutions]
        for note in (*solutions[0].notes, *[text for text in stale if text][:1]):
            warnings.warn(note, BtRobustWarning, stacklevel=2)
    point = box.nominal()
    figures = [
        (
            each.worst_mean * year,
            volatility(each.worst_variance),
            point.worst_mean(each.weights) * year,
            volatility(point.worst_variance(each.weights)),
            each.status,
        )
        for each in solutions
    ]
    return pd.concat([pd.DataFrame(figures, index, FIGURES), weights], axis=1)
