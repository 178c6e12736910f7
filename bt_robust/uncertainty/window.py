"""The moving-window set."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import DataError
from bt_robust.serialization import Stored
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import ResampledMoments
from bt_robust.uncertainty.returns import Returns, checked_returns, dates_of
from bt_robust.uncertainty.sliding import sliding_extremes

MANY_PAIRS, SLIDING_GAIN = 300, 20
"""Beyond this many pairs, their whole block slides if it has under this many cells for each."""


@dataclass(frozen=True)
class MovingWindow(Stored):
    """The extremes of each mean and covariance over every run of ``window`` returns.

    Covariances are divided by K − 1, as in the study's tables. ``estimate(returns)`` gives a
    :class:`Box`, whose bounds are per bar.

    Args:
        window: K, the length of a run in bars: at least 2, and 90 by default. A duration such as
            "6m" stands for the returns in that time, at their average pace.
        radius: The fraction of the box to keep, from the sample estimate alone at 0 to the whole
            box at 1, the default. See :meth:`Box.scaled`.

    Example:
        The three runs of two returns have means of 2%, 4% and 1%.

        >>> import pandas as pd
        >>> from bt_robust import MovingWindow
        >>> box = MovingWindow(window=2).estimate(pd.DataFrame({"A": [0.01, 0.03, 0.05, -0.03]}))
        >>> box.mean_lower.round(4).to_dict(), box.mean_upper.round(4).to_dict()
        ({'A': 0.01}, {'A': 0.04})
    """

    window: int | str = 90
    radius: float = 1.0

    def __post_init__(self) -> None:
        durations.check("window", self.window, 2)
        validate.number("radius", self.radius, 0, 1)

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        window = self.window if not isinstance(self.window, str) else _rows(self.window, returns)
        values = checked_returns(returns, window, f"window={self.window}")
        moments = WindowMoments(values, window)
        return Box.of(returns.columns, moments, scenarios=values).scaled(self.radius)


def _rows(window: str, returns: Returns) -> int:
    count = len(checked_returns(returns, 2, f"window={window}"))
    dates = dates_of(returns, f"window={window}")
    span = max((dates.max() - dates.min()) / pd.Timedelta(days=1), 1)
    gap = span / (count - 1)
    rows = round(durations.days_in(window) / gap)
    if rows < 2:
        raise DataError(f"window={window} holds fewer than 2 of these returns; lengthen it")
    # A lookback of the same duration may begin after a holiday.
    return min(rows, count) if durations.days_in(window) <= span + 2 * gap + 10 else rows


class WindowMoments(ResampledMoments):
    """Each window's sum follows from the one before, so a pair costs O(m) at any window."""

    chunk_cells = 1 << 14
    floor_windows = 6

    def __init__(self, returns: np.ndarray, window: int) -> None:
        super().__init__(returns, len(returns) - window + 1, window)
        last = self.samples - 1
        steps = self.floor_windows - 1
        self.floor_starts = sorted({last * step // steps for step in range(steps + 1)})
        self.matrices: dict[bool, np.ndarray] = {}

    def matrix(self, upper: bool = True, among: np.ndarray | None = None) -> np.ndarray:
        if among is not None:
            return super().matrix(upper, among)
        if upper not in self.matrices:
            # The lower bounds are seldom wanted without the upper, and one pass gives both.
            kinds = [np.maximum] if upper else [np.maximum, np.minimum]
            self.matrices = dict(zip((True, False), self._slid(slice(None), kinds), strict=False))
        return self.matrices[upper].copy()

    def pairs(self, i: np.ndarray, j: np.ndarray, upper: bool = True) -> np.ndarray:
        if len(i) > MANY_PAIRS:
            among, at = np.unique([i, j], return_inverse=True)
            if len(among) ** 2 < SLIDING_GAIN * len(i):
                (block,) = self._slid(among, [np.maximum if upper else np.minimum])
                return block[tuple(at.reshape(2, -1))]  # type: ignore[no-any-return]
        return super().pairs(i, j, upper)

    def _slid(self, among: np.ndarray | slice, kinds: list[Any]) -> np.ndarray:
        means = self.scaled_sums[among] / math.sqrt(self.length)
        return sliding_extremes(self.sample.centred[among], means, kinds)

    def sums(self, series: np.ndarray) -> np.ndarray:
        changes = np.empty((len(series), self.samples))
        series[:, : self.length].sum(axis=1, out=changes[:, 0])
        np.subtract(series[:, self.length :], series[:, : self.samples - 1], out=changes[:, 1:])
        return changes.cumsum(axis=1, out=changes)

    def row_counts(self, samples: slice) -> np.ndarray:
        since_start = np.arange(self.sample.rows) - np.arange(self.samples)[samples, None]
        return ((since_start >= 0) & (since_start < self.length)).astype(float)

    def bound(self, values: np.ndarray, upper: bool) -> np.ndarray:
        return values.max(axis=1) if upper else values.min(axis=1)

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """The maximum over a few windows, which cannot exceed the maximum over all."""
        right = self.sample.centred[cols]
        left = None if rows is cols else self.sample.centred[rows]
        means = self.scaled_sums[cols] / np.sqrt(self.length)
        largest = np.full((len(rows), len(cols)), -np.inf)
        for start in self.floor_starts:
            days = slice(start, start + self.length)
            part = right[:, days] - means[:, start, None]
            block = (part if left is None else left[:, days]) @ part.T  # half the work if mirrored
            np.maximum(largest, block, out=largest)
        return largest / (self.length - 1)
