"""The robust frontier, as a table."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.optimize.constraints.volatility import MaxVolatility
from bt_robust.optimize.objectives.mean_variance import MaxReturn, MinRisk
from bt_robust.optimize.optimizer import RobustOptimizer, Weights
from bt_robust.optimize.solution import Solution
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
    """Portfolios from the lowest worst-case risk to the highest worst-case return.

    Args:
        returns: Simple returns per bar, dates by tickers. If they have no dates, the optimiser
            needs its ``periods_per_year``.
        optimizer: A :class:`RobustOptimizer`, or just a set. Its constraints and costs apply, but
            not its objective or risk aversion. The default is ``RobustOptimizer()``.
        points: The number of portfolios: at least 2, and 10 by default. They are evenly spaced in
            worst volatility.
        risk_aversions: Values of γ, to get one portfolio for each in place of ``points``.
        forecasts: Yearly expected returns to centre the set on: a :class:`Forecasts`, or its first
            argument. By default the past means are used.
        holdings: The current weights by ticker, from which costs and turnover count. By default
            nothing is held.
        excluded: Stocks outside ``returns`` that constraints or holdings may still name. They get
            no weight. By default there are none.

    Returns:
        A row for each portfolio. ``worst_return`` and ``worst_volatility`` are its worst case over
        the set, and ``return`` and ``volatility`` are as estimated. All four are fractions a year.
        Then come the ``status`` and a weight for each ticker.

    Example:
        Two uncorrelated stocks of equal risk earn 4% and 8% a year.

        >>> import pandas as pd
        >>> from bt_robust import Nominal, RobustOptimizer, frontier
        >>> yearly = pd.DataFrame({"A": [0.14, 0.14, -0.06, -0.06], "B": [0.18, -0.02] * 2})
        >>> table = frontier(yearly, RobustOptimizer(Nominal(), periods_per_year=1), points=3)
        >>> table["B"].round(2).tolist(), table["return"].round(3).tolist()
        ([0.5, 0.84, 1.0], [0.06, 0.074, 0.08])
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
