"""What the optimiser answers with."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.display import Shown
from bt_robust.frozen import Deferring
from bt_robust.optimize.constraints.base import Constraint
from bt_robust.optimize.problem import DUST


class WeightArray(NamedTuple):
    """Weights in the order of their tickers."""

    values: np.ndarray
    tickers: pd.Index


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Deferring, Shown):
    """Weights by ticker, and what the set promises for them, per bar.

    ``objective`` is γ/2 · ``worst_variance`` − ``worst_mean`` + ``trading_cost``: without costs,
    the study's f_val. Under another objective it is minus the Sharpe ratio, minus the mean after
    costs, or the variance. ``status`` is "optimal" where no better portfolio can exist, and "local"
    where the portfolio is the best found without such a proof. ``solver`` names the path taken.
    ``constraints`` and ``band`` are the optimiser's, so that a strategy's lots can keep to them.
    ``trading_cost`` includes any borrowing fee. ``notes`` say what was not as asked, such as a
    missing forecast.
    """

    weights: pd.Series
    objective: float
    status: Literal["optimal", "local"]
    worst_mean: float
    worst_variance: float
    trading_cost: float
    solver: str
    constraints: Sequence[Constraint] = field(default=(), repr=False)
    band: float = field(default=0.0, repr=False)
    notes: tuple[str, ...] = ()
    target: tuple[float, float] | None = field(default=None, repr=False)
    """Any annual target return, with the bars in a year."""

    _packing = WeightArray  # a backtest reads only the array

    def _unpacked(self, name: str, packed: WeightArray) -> pd.Series:
        return pd.Series(packed.values, packed.tickers.view(), name="weight")

    @property
    def _array(self) -> WeightArray:
        if isinstance(weights := self._stored("weights"), WeightArray):
            return weights
        return WeightArray(weights.to_numpy(), weights.index)

    def __repr__(self) -> str:
        weights = validate.listing(f"{ticker} {weight:.1%}" for ticker, weight in self.held.items())
        return f"Solution({self.status}, objective {self.objective:.6g}: {weights})"

    @property
    def held(self) -> pd.Series:
        """The weights that are not zero, the largest first and any shorts last."""
        return self.weights[self.weights.abs() > DUST].sort_values(ascending=False, kind="stable")
