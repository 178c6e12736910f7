"""Bounds on means and covariances, computed entry by entry on demand.

The optimiser asks for few entries of the upper covariance, so nothing here builds the whole
matrix unless it is asked to. ``i`` and ``j`` are equally long arrays that name pairs of stocks;
``rows`` and ``cols`` name a block.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np


class Moments(ABC):
    """What a box knows about ``size`` stocks."""

    size: int
    convex = False
    """Whether the upper covariance is positive semidefinite by construction."""
    exact = False
    """Whether the covariance is one such matrix, with no width."""
    floor_is_exact = True
    """Whether :meth:`floor` gives the upper covariance itself."""

    @property
    def signless(self) -> bool:
        """Whether only variances have any width, so that Σᵘ is the worst for shorts too."""
        return self.exact

    @property
    def ridge(self) -> float:
        """A known δ for which the upper covariance less δI is positive semidefinite, or else 0."""
        return 0.0

    def times(self, weights: np.ndarray) -> np.ndarray:
        """Σᵘ times the weights, where the floor is exact."""
        held = weights.nonzero()[0]
        return self.floor(np.arange(self.size), held) @ weights[held]  # type: ignore[no-any-return]

    @abstractmethod
    def mean(self, upper: bool) -> np.ndarray:
        """The upper or lower bound of each mean."""

    @abstractmethod
    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        """The upper or lower bound of each pair's covariance."""

    @abstractmethod
    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """A cheap block that is nowhere above the upper covariance."""

    def close_floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray | None:
        """A closer floor that still costs far less than exact entries, if there is one."""
        return None

    def guess(self) -> np.ndarray | None:
        """A cheap estimate of the whole upper covariance, if there is one nearer than the floor."""
        return None

    @abstractmethod
    def nominal(self) -> "Moments":
        """The point estimate that a radius of zero shrinks to."""

    def around(self, risk: "Moments") -> "Moments | None":
        """The same set around the covariance of ``risk``, if that is known to be convex."""
        return risk if self.exact else None

    def variances(self) -> np.ndarray:
        """A cheap guess at each stock's variance, to choose where the optimiser starts."""
        return self.nominal().variances()

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        """The upper or lower covariance of all stocks or of those in ``among``, as a new array."""
        among = np.arange(self.size) if among is None else among
        i, j = np.triu_indices(len(among))
        full = np.empty((len(among), len(among)))
        full[i, j] = full[j, i] = self.pairs(among[i], among[j], upper)
        return full


class GivenMoments(Moments):
    """Bounds that are already at hand, each a (lower, upper) pair."""

    def __init__(
        self,
        means: tuple[np.ndarray, np.ndarray],
        covariances: tuple[np.ndarray, np.ndarray],
        convex: bool = False,
    ) -> None:
        self.means, self.covariances, self.convex = means, covariances, convex
        self.size, self.exact = len(means[0]), convex and covariances[0] is covariances[1]

    def mean(self, upper: bool) -> np.ndarray:
        return self.means[upper]

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        return self.covariances[upper][i, j]

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.covariances[1][rows[:, None], cols]

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        whole = self.covariances[upper]
        return whole.copy() if among is None else whole[among[:, None], among]

    def variances(self) -> np.ndarray:
        return self.covariances[1].diagonal()

    def nominal(self) -> Moments:
        mean = (self.means[0] + self.means[1]) / 2
        covariance = (self.covariances[0] + self.covariances[1]) / 2
        return GivenMoments((mean, mean), (covariance, covariance), self.exact)


class SampleMoments(Moments):
    """The sample mean and covariance (divided by m − 1): a box of no width."""

    convex = exact = True

    def __init__(self, returns: np.ndarray) -> None:
        self.rows, self.size = returns.shape
        # One row a stock, so that gathering stocks copies contiguous memory. Centring first keeps
        # the one-pass covariance formulas of the resampled boxes accurate.
        series = np.ascontiguousarray(returns.T)
        self.average = series.sum(axis=1) / self.rows
        self.centred = series - self.average[:, None]

    def mean(self, upper: bool) -> np.ndarray:
        return self.average

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        return np.einsum("pt,pt->p", self.centred[i], self.centred[j]) / (self.rows - 1)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self.centred[rows] @ self.centred[cols].T / (self.rows - 1)

    def times(self, weights: np.ndarray) -> np.ndarray:
        return self.centred @ (weights @ self.centred) / (self.rows - 1)

    def nominal(self) -> Moments:
        return self

    def variances(self) -> np.ndarray:
        return np.vecdot(self.centred, self.centred) / (self.rows - 1)

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        part = self.centred if among is None else self.centred[among]
        return part @ part.T / (self.rows - 1)


class ResampledMoments(Moments):
    """Order statistics over many samples of ``length`` rows: windows or bootstrap resamples."""

    floor_is_exact = False
    chunk_cells = 1 << 17
    """Pairs are worked through in chunks of about this many numbers, which bounds memory."""

    def __init__(self, returns: np.ndarray, samples: int, length: int) -> None:
        self.sample = SampleMoments(returns)
        self.size, self.samples, self.length = self.sample.size, samples, length

    @abstractmethod
    def sums(self, series: np.ndarray) -> np.ndarray:
        """Sum each row of ``series`` over each sample: (p, m) to (p, samples)."""

    @abstractmethod
    def row_counts(self, samples: slice) -> np.ndarray:
        """How often each of these samples has each row of the returns."""

    @abstractmethod
    def bound(self, values: np.ndarray, upper: bool) -> np.ndarray:
        """Reduce (p, samples) to one bound a row. May reorder ``values``."""

    @cached_property
    def scaled_sums(self) -> np.ndarray:
        """Each stock's sum over each sample, over √length: products of two centre a covariance."""
        sums = self.sums(self.sample.centred)
        sums /= np.sqrt(self.length)
        return sums

    def mean(self, upper: bool) -> np.ndarray:
        spread = self.bound(self.scaled_sums.copy(), upper)
        return self.sample.average + spread / np.sqrt(self.length)

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        centred, scaled = self.sample.centred, self.scaled_sums
        bounds = np.empty(len(i))
        step = max(1, self.chunk_cells // max(self.samples, self.sample.rows))
        for start in range(0, len(i), step):
            left, right = i[start : start + step], j[start : start + step]
            products = centred[left]
            products *= centred[right]
            values = self.sums(products)
            centring = scaled[left]
            centring *= scaled[right]
            values -= centring
            bounds[start : start + step] = self.bound(values, upper)
        return bounds / (self.length - 1)

    def nominal(self) -> Moments:
        return self.sample


class ScaledMoments(Moments):
    """A box shrunk towards its nominal estimate: nominal + radius × (bound − nominal)."""

    def __init__(self, full: Moments, radius: float) -> None:
        self.full, self.point, self.radius = full, full.nominal(), radius
        self.size, self.floor_is_exact = full.size, full.floor_is_exact
        self.convex, self.exact = full.convex and self.point.convex, full.exact

    def _mix(self, point: np.ndarray, full: np.ndarray) -> np.ndarray:
        return (1 - self.radius) * point + self.radius * full

    def mean(self, upper: bool) -> np.ndarray:
        return self._mix(self.point.mean(upper), self.full.mean(upper))

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        return self._mix(self.point.pairs(i, j), self.full.pairs(i, j, upper))

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._mix(self.point.floor(rows, cols), self.full.floor(rows, cols))

    def close_floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray | None:
        close = self.full.close_floor(rows, cols)
        return None if close is None else self._mix(self.point.floor(rows, cols), close)

    def guess(self) -> np.ndarray | None:
        guess = self.full.guess()
        return None if guess is None else self._mix(self.point.matrix(), guess)

    def nominal(self) -> Moments:
        return self.point

    def variances(self) -> np.ndarray:
        return self.full.variances()

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        return self._mix(self.point.matrix(upper, among), self.full.matrix(upper, among))
