"""Point estimates: sets with a single member."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bt_robust.serialization import Stored
from bt_robust.uncertainty.box import Box, Uncertainty, estimated
from bt_robust.uncertainty.moments import GivenMoments, SampleMoments
from bt_robust.uncertainty.returns import Returns, checked_returns


@dataclass(frozen=True)
class Nominal(Stored):
    """No uncertainty: the sample mean and covariance of classical mean-variance."""

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        values = checked_returns(returns)
        return Box.of(returns.columns, SampleMoments(values), scenarios=values)


@dataclass(frozen=True)
class PointEstimate:
    """The estimate of ``base``, with any forecasts and risk model, and no uncertainty."""

    base: Uncertainty

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        return estimated(self.base, returns).nominal()


@dataclass(frozen=True)
class ShrunkCovariance(Stored):
    """Means of zero and the Ledoit–Wolf (2004) covariance. Its optimum is minimum variance."""

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        values = checked_returns(returns)
        return Box.of(returns.columns, ShrunkMoments(values), scenarios=values)


class ShrunkMoments(GivenMoments):
    """The matrix is built when it is first read, which under another risk model is never."""

    convex = exact = True

    def __init__(self, returns: np.ndarray) -> None:
        self.centred, self.size = SampleMoments(returns).centred, returns.shape[1]
        self.means = (np.zeros(self.size),) * 2

    @property
    def covariances(self) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        return (self._shrunk[0],) * 2

    @property
    def ridge(self) -> float:
        return self._shrunk[1]

    @cached_property
    def _shrunk(self) -> tuple[np.ndarray, float]:
        """The matrix, and the part of each variance that comes from the target."""
        centred = self.centred
        size, rows = centred.shape
        sample, daily = centred @ centred.T / rows, np.einsum("nt,nt->t", centred, centred)
        variance = daily.sum() / rows / size
        away = sample.copy()  # from the target, which is that variance times the identity
        away.ravel()[:: size + 1] -= variance
        distance = np.vdot(away, away)
        noise = (daily @ daily / rows - np.vdot(sample, sample)) / rows
        shrinkage = min(max(noise, 0) / distance, 1.0) if distance > 0 else 0.0
        return sample - shrinkage * away, shrinkage * variance

    def nominal(self) -> "ShrunkMoments":
        return self
