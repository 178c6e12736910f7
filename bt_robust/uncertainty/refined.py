"""Sets that reshape another set's box, to be less pessimistic than its worst corner."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.errors import LimitError, SettingError
from bt_robust.max_sizes import MAX_SEMIDEFINITE_TICKERS
from bt_robust.serialization import Stored
from bt_robust.uncertainty.box import Box, Uncertainty, estimated, returns_of
from bt_robust.uncertainty.means import BudgetedMeans, EllipsoidMeans
from bt_robust.uncertainty.moments import SampleMoments
from bt_robust.uncertainty.nominal import Nominal
from bt_robust.uncertainty.recentred import means_of
from bt_robust.uncertainty.returns import Returns, checked_returns


@dataclass(frozen=True)
class Budgeted(Stored):
    """At most ``budget`` means fall to their lower bounds at once (Bertsimas–Sim, 2004).

    The others stay at the nominal estimate, clipped into the box.

    Args:
        base: The set that gives the bounds, such as :class:`Bootstrap`. Its covariance bounds are
            kept. It must not have a budget or an ellipsoid already.
        budget: Γ, a number of stocks, from 0 up. A fraction lets one more mean fall part of the
            way.

    Example:
        Both means are 2% and may fall to 1%, but only one does.

        >>> import pandas as pd
        >>> from bt_robust import Budgeted, MovingWindow
        >>> returns = pd.DataFrame({"A": [0.0, 0.02, 0.04], "B": [0.04, 0.02, 0.0]})
        >>> box = Budgeted(MovingWindow(2), budget=1).estimate(returns)
        >>> round(box.worst_mean({"A": 0.5, "B": 0.5}), 4)
        0.015
    """

    base: Uncertainty
    budget: float

    def __post_init__(self) -> None:
        validate.number("budget", self.budget)

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = _with_plain_means(self.base, returns)
        lower, nominal, upper = means_of(box.moments)
        center = np.clip(nominal, lower, upper)
        means = BudgetedMeans(center, center - lower, min(self.budget, len(center)), upper - center)
        return box.changed(means=means)


@dataclass(frozen=True)
class Ellipsoid(Stored):
    """Means within ``size`` standard errors of the sample mean, by Mahalanobis distance.

    Args:
        base: The set that gives the covariance bounds, by default :class:`Nominal`. It must not
            have a budget or an ellipsoid already.
        size: κ, in standard errors. By default the ellipsoid is the χ² region of the given
            ``confidence``, which grows with the number of stocks.
        confidence: That region's probability, as a fraction: 0.95 by default. It is not used if
            there is a ``size``.
        diagonal: True takes the errors as uncorrelated, and so rewards spreading out (Yin, Perchet
            and Soupé, 2021). The default is False.

    Example:
        The mean is 3%, and its standard error is 1%.

        >>> import pandas as pd
        >>> from bt_robust import Ellipsoid
        >>> box = Ellipsoid(size=2).estimate(pd.DataFrame({"A": [0.02, 0.04]}))
        >>> round(box.worst_mean({"A": 1.0}), 4)
        0.01
    """

    base: Uncertainty = field(default_factory=Nominal)
    size: float | None = None
    confidence: float = 0.95
    diagonal: bool = False

    def __post_init__(self) -> None:
        if self.size is not None:
            validate.number("the ellipsoid's size", self.size)
        validate.number("confidence", self.confidence, 0, 1, strict=True)

    def estimate(self, returns: Returns) -> Box:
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
        return box.changed(means=means)


@dataclass(frozen=True)
class Semidefinite(Stored):
    """Only the valid covariance matrices within the bounds of ``base`` (Tütüncü–Koenig, 2004).

    The problem is then convex, but it is a semidefinite program, and takes at most 60 tickers.

    Args:
        base: The set that gives the bounds, such as :class:`MovingWindow`. Its means are kept.

    Example:
        Two stocks with variances of 0.04 cannot have a covariance of 0.06.

        >>> import pandas as pd
        >>> from bt_robust import Box, Semidefinite
        >>> mean = pd.Series({"A": 0.0, "B": 0.0})
        >>> upper = pd.DataFrame([[0.04, 0.06], [0.06, 0.04]], mean.index, mean.index)
        >>> plain = Box(mean, mean, upper * 0, upper)
        >>> valid = Semidefinite(plain).estimate(pd.DataFrame(columns=["A", "B"]))
        >>> halves = {"A": 0.5, "B": 0.5}
        >>> round(plain.worst_variance(halves), 3), round(valid.worst_variance(halves), 3)
        (0.05, 0.04)
    """

    base: Uncertainty

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        box = estimated(self.base, returns)
        if len(box.tickers) > MAX_SEMIDEFINITE_TICKERS:
            raise LimitError(
                f"the semidefinite set takes at most {MAX_SEMIDEFINITE_TICKERS} tickers, not "
                f"{len(box.tickers)}; use the plain box or fewer tickers"
            )
        return box.changed(semidefinite=True)


def _with_plain_means(base: Uncertainty, returns: Returns) -> Box:
    box = estimated(base, returns)
    if box.means is not None:
        raise SettingError("the means take a budget or an ellipsoid, not both")
    return box
