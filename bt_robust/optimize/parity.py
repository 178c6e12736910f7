"""Each stock's share of a portfolio's risk, and the weights that give those shares."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import SettingError, SolverError
from bt_robust.inputs.table import InputTable
from bt_robust.sources import file_of
from bt_robust.tickers import matched_keys

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions

STEPS = 200
DIRECT = 120
"""Up to this many stocks, a direct solve is quicker than conjugate gradients."""


@dataclass(frozen=True, repr=False)
class RiskBudgets(InputTable):
    """Relative shares of the variance by ticker, with "*" for each of the other stocks."""

    budgets: Mapping[str, float] = field(hash=False)
    source: str = ""

    def __post_init__(self) -> None:
        for ticker, budget in self.budgets.items():
            validate.number(f"the budget of {ticker} in risk_budgets", budget)

    def __repr__(self) -> str:
        return self.source or validate.listing(f"{t}={b:g}" for t, b in self.budgets.items())

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "RiskBudgets":
        from bt_robust.inputs.weights import read_weights

        if isinstance(given, cls):
            return given
        is_given = isinstance(given, Mapping | pd.Series)
        return cls(dict(given) if is_given else read_weights(given, reading), file_of(given))

    def restricted(self, kept: list[str], tickers: list[str]) -> "RiskBudgets":
        named = matched_keys(self.budgets, tickers).items()
        return replace(self, budgets={t: b for t, b in named if t in kept or t not in tickers})

    def check_tickers(self, known: Collection[str], wanted: Collection[str]) -> None:
        """Refuse budgets of stocks that are not ``known``, and ``wanted`` stocks without one."""
        named = matched_keys(self.budgets, known)
        if unknown := sorted(named.keys() - {*known, "*"}):
            raise SettingError(
                f"risk_budgets names {validate.listing(unknown)}, for which there are no prices"
            )
        if "*" not in named and (bare := [ticker for ticker in wanted if ticker not in named]):
            raise SettingError(
                f"risk_budgets has none for {validate.listing(bare)}; add *=0 to leave the "
                "others out, or *=NUMBER to give each of them that budget"
            )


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
            step = _newton_step(correlation, b / y**2, slope)
            size = np.abs(step / y).max()
            y = y - (step if size < 0.3 else step / (1 + size))
            if size < 1e-8:
                return np.asarray(y / spread / (y / spread).sum())
            if y.max() > 1e6:
                break
    raise SolverError(
        "risk parity has no solution, since some mix of the stocks had no risk over the lookback"
    )


def _newton_step(correlation: np.ndarray, added: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Solve (correlation + diag(added)) · step = slope.

    Near the optimum, dividing by ``added`` brings the eigenvalues close to 1. So conjugate
    gradients need few products with the matrix. A direct solve takes over if they need many.
    """
    step, residual, direction = np.zeros(len(slope)), slope, slope / added
    error = first = slope @ direction
    for _ in range(len(slope) // 4 if len(slope) > DIRECT else 0):
        if error <= 1e-18 * first:
            return step
        image = correlation @ direction + added * direction
        length = error / (direction @ image)
        step, residual = step + length * direction, residual - length * image
        before, error = error, residual @ (scaled := residual / added)
        direction = scaled + error / before * direction
    return np.linalg.solve(correlation + np.diag(added), slope)
