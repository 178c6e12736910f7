"""Sets that reshape another set's box, to be less pessimistic than its worst corner."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import LimitError, SettingError
from bt_robust.limits import MAX_SEMIDEFINITE_TICKERS
from bt_robust.uncertainty.box import Box, Uncertainty, returns_of
from bt_robust.uncertainty.means import BudgetedMeans, EllipsoidMeans
from bt_robust.uncertainty.moments import SampleMoments
from bt_robust.uncertainty.moved import means_of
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
        lower, nominal, upper = means_of(box.moments)
        center = np.clip(nominal, lower, upper)
        means = BudgetedMeans(center, center - lower, min(self.budget, len(center)))
        return Box.of(box.tickers, box.moments, means, box.semidefinite)


@dataclass(frozen=True)
class Ellipsoid:
    """Means within ``size`` (κ) standard errors of the sample mean, by Mahalanobis distance.

    Without a size, the ellipsoid is the χ² region of the given ``confidence``, which grows with
    the number of stocks. The covariance bounds are those of ``base``. A ``diagonal`` one takes the
    errors as uncorrelated, and so rewards spreading out (Yin, Perchet and Soupé, 2021).
    """

    base: Uncertainty = field(default_factory=Nominal)
    size: float | None = None
    confidence: float = 0.95
    diagonal: bool = False

    def __post_init__(self) -> None:
        if self.size is not None:
            validate.number("the ellipsoid's size", self.size)
        validate.number("confidence", self.confidence, 0, 1, strict=True)

    def estimate(self, returns: pd.DataFrame) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = _with_plain_means(self.base, returns)
        sample = SampleMoments(checked_returns(returns_of(box.tickers, returns)))
        if (size := self.size) is None:
            from scipy.special import chdtri

            size = np.sqrt(chdtri(sample.size, 1 - self.confidence))
        root: Any = sample.centred.T
        if self.diagonal:
            root = np.linalg.norm(root, axis=0)
        elif sample.rows > sample.size:
            root = np.linalg.qr(root, mode="r")
        root = root / np.sqrt(sample.rows * (sample.rows - 1))
        means = EllipsoidMeans(sample.average, size * root, size)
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


def _with_plain_means(base: Uncertainty, returns: pd.DataFrame) -> Box:
    box = base.estimate(returns)
    if box.means is not None:
        raise SettingError("the means take a budget or an ellipsoid, not both")
    return box
