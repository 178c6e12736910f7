"""Estimates of the covariance other than the sample's.

Each takes a ``base`` set, keeps its means and its widths, and moves its covariance bounds onto
the estimate.
"""

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import DataError, SettingError
from bt_robust.serialization import Stored
from bt_robust.uncertainty.box import Box, Uncertainty, estimated, returns_of
from bt_robust.uncertainty.moments import GivenMoments, Moments
from bt_robust.uncertainty.nominal import Nominal
from bt_robust.uncertainty.recentred import RecentredMoments, means_of
from bt_robust.uncertainty.returns import (
    Returns,
    checked_returns,
    dates_of,
    frame_of,
    periods_per_year,
)
from bt_robust.uncertainty.semidefinite import is_semidefinite


@dataclass(frozen=True)
class RiskModel(Stored, ABC):
    """A covariance estimate, around which the bounds of ``base`` are laid."""

    base: Uncertainty = field(default_factory=Nominal)

    def __post_init__(self) -> None:
        if isinstance(self.base, type) or not hasattr(self.base, "estimate"):
            raise SettingError(
                f"{type(self).__name__} takes a set first, such as Nominal(), not {self.base!r}"
            )

    @abstractmethod
    def _risk(self, values: np.ndarray, returns: pd.DataFrame) -> Moments:
        """The estimate, as a box of no width."""

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = estimated(self.base, returns)
        returns = returns_of(box.tickers, returns)
        risk = self._risk(checked_returns(returns), frame_of(returns))
        return box.changed(moments=RecentredMoments(box.moments, means_of(box.moments), risk))


@dataclass(frozen=True)
class ExponentialWeights(RiskModel):
    """A covariance in which a return counts half as much for every ``half_life`` of its age.

    Args:
        base: The set whose covariance bounds are moved onto this estimate, by default
            :class:`Nominal`. Its means and its widths are kept.
        half_life: A number of bars, or a duration: "3m" by default. A duration needs returns that
            have dates.

    Example:
        The same jump gives a higher variance when it is recent.

        >>> import pandas as pd
        >>> from bt_robust import ExponentialWeights
        >>> returns = pd.DataFrame({"early": [0.07, 0, 0], "late": [0, 0, 0.07]})
        >>> box = ExponentialWeights(half_life=1).estimate(returns)
        >>> round(box.worst_variance({"early": 1}), 6), round(box.worst_variance({"late": 1}), 6)
        (0.00105, 0.0021)
    """

    half_life: int | str = "3m"

    def __post_init__(self) -> None:
        super().__post_init__()
        durations.check("half_life", self.half_life, 1)

    def _risk(self, values: np.ndarray, returns: pd.DataFrame) -> Moments:
        bars: Any = self.half_life
        if isinstance(bars, str):
            dates = dates_of(returns, f"half_life={bars}")
            bars = durations.days_in(bars) / 365.25 * periods_per_year(dates.sort_values())
        if bars < 0.9:
            raise SettingError(f"half_life={self.half_life} is shorter than a bar; lengthen it")
        weights = 0.5 ** (np.arange(len(values))[::-1] / bars)
        if isinstance(returns.index, pd.DatetimeIndex | pd.PeriodIndex):
            weights = weights[returns.index.argsort().argsort()]
        weights /= weights.sum()
        loadings = (values - weights @ values).T * np.sqrt(weights / (1 - weights @ weights))
        return FactorMoments(loadings, np.zeros(len(loadings)))


@dataclass(frozen=True)
class FactorModel(RiskModel):
    """A covariance from the correlations' first principal components and each stock's own variance.

    It never builds a matrix of stocks by stocks, and so suits thousands of them.

    Args:
        base: The set whose covariance bounds are moved onto this estimate, by default
            :class:`Nominal`. Its means and its widths are kept.
        factors: The number of components, 5 by default. The returns need at least ``factors`` + 2
            bars.

    Example:
        B moves twice as far as A, so one factor explains both.

        >>> import pandas as pd
        >>> from bt_robust import FactorModel
        >>> returns = pd.DataFrame({"A": [0.1, 0, -0.1], "B": [0.2, 0, -0.2]})
        >>> FactorModel(factors=1).estimate(returns).cov_upper.round(4).to_numpy().tolist()
        [[0.01, 0.02], [0.02, 0.04]]
    """

    factors: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        validate.whole("factors", self.factors)

    def _risk(self, values: np.ndarray, returns: pd.DataFrame) -> Moments:
        checked_returns(returns, self.factors + 2, f"factors={self.factors}")
        centred = (values - values.mean(axis=0)).T / np.sqrt(len(values) - 1)
        spread = np.linalg.norm(centred, axis=1)
        scaled = centred / np.where(spread > 0, spread, 1)[:, None]
        if len(scaled) < len(values):
            paths = np.linalg.svd(scaled, full_matrices=False)[2][: self.factors].T
        else:
            paths = np.linalg.eigh(scaled.T @ scaled)[1][:, -self.factors :]
        loadings = centred @ paths
        return FactorMoments(loadings, np.maximum(spread**2 - (loadings**2).sum(axis=1), 0))


@dataclass(frozen=True)
class Estimator(RiskModel):
    """A covariance from one of scikit-learn's estimators. Install scikit-learn to use it.

    Args:
        base: The set whose covariance bounds are moved onto this estimate, by default
            :class:`Nominal`. Its means and its widths are kept.
        estimator: A covariance estimator, or the name of one in ``sklearn.covariance``:
            "LedoitWolf" by default. A fresh copy is fitted each time. A paper account can store
            only a name.

    Example:
        This estimator divides by the number of returns: (0.1² + 0.1²) / 2.

        >>> import pandas as pd
        >>> from bt_robust import Estimator
        >>> returns = pd.DataFrame({"A": [0.1, -0.1]})
        >>> box = Estimator(estimator="EmpiricalCovariance").estimate(returns)
        >>> round(box.worst_variance({"A": 1}), 4)
        0.01
    """

    estimator: Any = "LedoitWolf"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._fresh()

    def _fresh(self) -> Any:
        given = self.estimator
        if isinstance(given, str):
            try:
                from sklearn import covariance
            except ImportError:
                raise SettingError(
                    f"{given} needs scikit-learn: pip install scikit-learn"
                ) from None
            kinds = {
                n.lower(): getattr(covariance, n) for n in covariance.__all__ if n[0].isupper()
            }
            if (given := kinds.get(given.replace("-", "").lower())) is None:
                names = ", ".join(kind.__name__ for kind in kinds.values())
                raise SettingError(f"scikit-learn has no {self.estimator}; it has {names}")
        if not hasattr(given, "fit"):
            raise SettingError(f"the estimator must be such as LedoitWolf(), not {given!r}")
        return given() if isinstance(given, type) else deepcopy(given)

    def _risk(self, values: np.ndarray, returns: pd.DataFrame) -> Moments:
        estimator, zero = self._fresh(), np.zeros(values.shape[1])
        name = type(estimator).__name__
        try:
            estimator.fit(values)
            found = np.array(estimator.covariance_, dtype=float)
        except (ValueError, ArithmeticError, AttributeError) as error:
            raise DataError(f"{name} gave no covariance: {error}") from error
        sound = found.shape == 2 * zero.shape and np.isfinite(found).all()
        if not (sound and is_semidefinite(found := (found + found.T) / 2)):
            raise DataError(f"{name} gave no valid covariance of these {len(zero)} stocks")
        return GivenMoments((zero, zero), (found, found), convex=True)


def with_risk(base: Uncertainty, model: RiskModel | str | None) -> Uncertainty:
    """``base`` within a risk model, which may be named: "exponential:3m", "factors:5" or "OAS"."""
    if model is None:
        return base
    if isinstance(model, RiskModel):
        return replace(model, base=base)
    if not isinstance(model, str):
        return Estimator(base, model)
    name, _, text = model.partition(":")
    kind: Any = {"exponential": ExponentialWeights, "factors": FactorModel}.get(name)
    if kind is None:
        try:
            return Estimator(base, model)
        except SettingError as error:
            raise SettingError(
                f"risk_model takes exponential:3m, factors:5 or an estimator's name, and {error}"
            ) from None
    return kind(base, int(text) if text.isdigit() else text) if text else kind(base)


class FactorMoments(Moments):
    """Means of zero, and the covariance loadings · loadingsᵀ + diag(own)."""

    convex = exact = True

    def __init__(self, loadings: np.ndarray, own: np.ndarray) -> None:
        self.loadings, self.own, self.size = np.ascontiguousarray(loadings), own, len(own)

    def mean(self, upper: bool) -> np.ndarray:
        return np.zeros(self.size)

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        shared = np.einsum("pk,pk->p", self.loadings[i], self.loadings[j])
        return shared + self.own[i] * (i == j)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        shared = self.loadings[rows] @ self.loadings[cols].T
        return shared + self.own[cols] * (rows[:, None] == cols)

    def nominal(self) -> Moments:
        return self

    def variances(self) -> np.ndarray:
        return self.pairs(every := np.arange(self.size), every)

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        among = np.arange(self.size) if among is None else among
        return self.floor(among, among)
