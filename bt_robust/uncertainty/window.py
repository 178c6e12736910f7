"""The moving-window set."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import ResampledMoments
from bt_robust.uncertainty.returns import checked_returns


@dataclass(frozen=True)
class MovingWindow:
    """The extremes of each mean and covariance over every run of ``window`` (K) returns.

    Covariances are divided by K − 1, as in the study's tables. See :meth:`Box.scaled` for
    ``radius``.
    """

    window: int = 90
    radius: float = 1.0

    def __post_init__(self) -> None:
        validate.whole("window", self.window, 2)
        validate.number("radius", self.radius, 0, 1)

    def estimate(self, returns: pd.DataFrame) -> Box:
        """Build the set from simple returns, dates by tickers."""
        values = checked_returns(returns, self.window, f"window={self.window}")
        return Box.of(returns.columns, WindowMoments(values, self.window)).scaled(self.radius)


class WindowMoments(ResampledMoments):
    """Window sums are differences of one running sum, so a pair costs O(m) at any window."""

    chunk_cells = 1 << 14
    floor_windows = 6

    def __init__(self, returns: np.ndarray, window: int) -> None:
        super().__init__(returns, len(returns) - window + 1, window)
        last = self.samples - 1
        steps = self.floor_windows - 1
        self.floor_starts = sorted({last * step // steps for step in range(steps + 1)})

    def sums(self, series: np.ndarray) -> np.ndarray:
        running = series.cumsum(axis=1)
        sums = running[:, self.length - 1 :].copy()
        sums[:, 1:] -= running[:, : self.samples - 1]
        return sums

    def bound(self, values: np.ndarray, upper: bool) -> np.ndarray:
        return values.max(axis=1) if upper else values.min(axis=1)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The maximum over a few windows, which cannot exceed the maximum over all."""
        left, right = self.sample.centred[rows], self.sample.centred[cols]
        means = self.scaled_sums[cols] / np.sqrt(self.length)
        largest = np.full((len(rows), len(cols)), -np.inf)
        for start in self.floor_starts:
            days = slice(start, start + self.length)
            block = left[:, days] @ (right[:, days] - means[:, start, None]).T
            np.maximum(largest, block, out=largest)
        return largest / (self.length - 1)
