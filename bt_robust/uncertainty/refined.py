"""Sets that reshape another set's box, to be less pessimistic than its worst corner."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import LimitError, SettingError
from bt_robust.limits import MAX_SEMIDEFINITE_TICKERS
from bt_robust.uncertainty.box import Box, Uncertainty
from bt_robust.uncertainty.moments import SampleMoments
from bt_robust.uncertainty.nominal import Nominal
from bt_robust.uncertainty.returns import checked_returns


@dataclass(frozen=True)
class Budgeted:
    """At most ``budget`` (Γ) means fall to their lower bounds at once (Bertsimas–Sim, 2004).

    The others stay at the nominal estimate, clipped into the box. A fraction lets one more mean
    fall part of the way. The covariance bounds are those of ``base``.
    """

    base: Uncertainty
    budget: float

    def __post_init__(self) -> None:
        validate.number("budget", self.budget)

    def estimate(self, returns: pd.DataFrame) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = _with_plain_means(self.base, returns)
        lower, upper = box.moments.mean(False), box.moments.mean(True)
        center = np.clip(box.moments.nominal().mean(False), lower, upper)
        means = BudgetedMeans(center, center - lower, min(self.budget, len(center)))
        return Box.of(box.tickers, box.moments, means, box.semidefinite)


@dataclass(frozen=True)
class Ellipsoid:
    """Means within ``size`` (κ) standard errors of the sample mean, by Mahalanobis distance.

    Without a size, the ellipsoid is the χ² region of the given ``confidence``, which grows with
    the number of stocks. The covariance bounds are those of ``base``.
    """

    base: Uncertainty = field(default_factory=Nominal)
    size: float | None = None
    confidence: float = 0.95

    def __post_init__(self) -> None:
        if self.size is not None:
            validate.number("the ellipsoid's size", self.size)
        validate.number("confidence", self.confidence, 0, 1, strict=True)

    def estimate(self, returns: pd.DataFrame) -> Box:
        """Build the set from simple returns, dates by tickers."""
        from scipy.special import chdtri

        box = _with_plain_means(self.base, returns)
        sample = SampleMoments(checked_returns(returns))
        size = np.sqrt(chdtri(sample.size, 1 - self.confidence)) if self.size is None else self.size
        root = np.linalg.qr(sample.centred.T, mode="r") / np.sqrt(sample.rows * (sample.rows - 1))
        means = EllipsoidMeans(sample.average, size * root)
        return Box.of(box.tickers, box.moments, means, box.semidefinite)


@dataclass(frozen=True)
class Semidefinite:
    """Only the valid covariance matrices within the bounds of ``base`` (Tütüncü–Koenig, 2004).

    The problem is then convex, but it is a semidefinite program: for small universes only.
    """

    base: Uncertainty

    def estimate(self, returns: pd.DataFrame) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = self.base.estimate(returns)
        if len(box.tickers) > MAX_SEMIDEFINITE_TICKERS:
            raise LimitError(
                f"the semidefinite set takes at most {MAX_SEMIDEFINITE_TICKERS} tickers, not "
                f"{len(box.tickers)}; use the plain box or fewer tickers"
            )
        return Box.of(box.tickers, box.moments, box.means, semidefinite=True)


@dataclass(frozen=True, eq=False)
class BudgetedMeans:
    """center − fall × z, for 0 ≤ z ≤ 1 with Σz ≤ budget."""

    center: np.ndarray
    fall: np.ndarray
    budget: float

    def penalty(self, weights: np.ndarray) -> float:
        losses = np.sort(self.fall * weights)[::-1]
        return float(losses @ np.clip(self.budget - np.arange(len(losses)), 0, 1))

    def expression(self, weights: Any) -> Any:
        import cvxpy as cp

        # The dual of choosing the largest losses, with losses of order one for the solver's sake.
        unit = self.fall.max() or 1.0
        level = cp.Variable(nonneg=True)
        excess = cp.pos(cp.multiply(self.fall / unit, weights) - level)
        return unit * (self.budget * level + cp.sum(excess))


@dataclass(frozen=True, eq=False)
class EllipsoidMeans:
    """center + rootᵀu, for ‖u‖ ≤ 1."""

    center: np.ndarray
    root: np.ndarray

    def penalty(self, weights: np.ndarray) -> float:
        return float(np.linalg.norm(self.root @ weights))

    def expression(self, weights: Any) -> Any:
        import cvxpy as cp

        unit = np.abs(self.root).max() or 1.0
        return unit * cp.norm(self.root / unit @ weights)


def _with_plain_means(base: Uncertainty, returns: pd.DataFrame) -> Box:
    box = base.estimate(returns)
    if box.means is not None:
        raise SettingError("the means take a budget or an ellipsoid, not both")
    return box
