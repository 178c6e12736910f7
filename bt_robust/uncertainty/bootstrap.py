"""The bootstrap set."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Literal

import numpy as np

from bt_robust import validate
from bt_robust.errors import LimitError, SettingError
from bt_robust.max_sizes import MAX_CELLS, MAX_RESAMPLES
from bt_robust.options import check_choice
from bt_robust.serialization import Stored
from bt_robust.uncertainty.box import Box
from bt_robust.uncertainty.moments import ResampledMoments
from bt_robust.uncertainty.returns import Returns, checked_returns
from bt_robust.uncertainty.schemes import cube_root_block, data_driven_block, draw_rows

FEW, MANY = 2, 8
"""The resamples that a floor and a close floor look at, in multiples of the upper tail."""

GROUP = 8
"""The values in a group, when the tail of a row is searched for."""

FLOAT_COUNTS = 1 << 21
"""Up to this many counts are kept as floats, and more become floats a tile at a time."""


@dataclass(frozen=True)
class Bootstrap(Stored):
    """The α/2 and 1 − α/2 percentiles of each mean and covariance over resamples of the returns.

    ``estimate(returns)`` gives a :class:`Box`, whose bounds are per bar.

    Args:
        resamples: How many resamples to draw, from 2 to 100,000. The default is 1,000.
        alpha: α, the fraction of the resamples that lie outside each interval. The default, 0.05,
            gives 95% intervals.
        scheme: How rows are drawn. The default, "iid", draws them one by one, as the study does.
            "moving", "circular" and "stationary" draw blocks, which keep serial dependence.
        block_length: The bars in a block, for the block schemes only. For m returns, the default
            is floor(m^(1/3)). "auto" takes the median Politis–White length of the stocks.
        sample_size: The bars in a resample, by default as many as the returns have. The study's
            tables need 40.
        seed: The seed of the random draws, 0 by default.
        radius: The fraction of the box to keep, from the sample estimate alone at 0 to the whole
            box at 1, the default. See :meth:`Box.scaled`.

    Example:
        A quarter of the resamples draw 1% twice, and a quarter draw 3% twice.

        >>> import pandas as pd
        >>> from bt_robust import Bootstrap
        >>> box = Bootstrap(resamples=200).estimate(pd.DataFrame({"A": [0.01, 0.03]}))
        >>> box.mean_lower.round(4).to_dict(), box.mean_upper.round(4).to_dict()
        ({'A': 0.01}, {'A': 0.03})
    """

    resamples: int = 1000
    alpha: float = 0.05
    scheme: str = "iid"
    block_length: int | Literal["auto"] | None = None
    sample_size: int | None = None
    seed: int = 0
    radius: float = 1.0

    def __post_init__(self) -> None:
        validate.whole("resamples", self.resamples, 2, MAX_RESAMPLES)
        validate.number("alpha", self.alpha, 0, 1, strict=True)
        check_choice("scheme", self.scheme)
        if self.block_length not in (None, "auto"):
            validate.whole("block_length", self.block_length)
        if self.scheme == "iid" and self.block_length not in (None, 1):
            raise SettingError("block_length needs a block scheme: moving, circular or stationary")
        if self.sample_size is not None:
            validate.whole("sample_size", self.sample_size, 2)
        validate.whole("seed", self.seed, 0)
        validate.number("radius", self.radius, 0, 1)

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, dates by tickers."""
        values = checked_returns(returns)
        rows = len(values)
        length = self.sample_size or rows
        widest = max(length, *values.shape)
        if self.resamples * widest > MAX_CELLS:
            raise LimitError(
                f"resamples={self.resamples:,} times {widest:,} rows or tickers is beyond the "
                f"limit of {MAX_CELLS:,}; use fewer resamples"
            )
        if self.block_length == "auto":
            checked_returns(returns, 20, 'block_length="auto"')
            block = data_driven_block(values, self.scheme)
        else:
            block = self.block_length or cube_root_block(rows)
        if block > rows:
            raise SettingError(f"block_length={block} is longer than the {rows} returns")
        counts = row_counts(self.scheme, rows, length, block, self.resamples, self.seed)
        moments = BootstrapMoments(values, counts, length, self.alpha)
        return Box.of(returns.columns, moments, scenarios=values).scaled(self.radius)


@lru_cache(maxsize=2)
def row_counts(
    scheme: str, rows: int, length: int, block: int, resamples: int, seed: int
) -> np.ndarray:
    """How often each resample draws each row: (resamples, rows).

    Cached, because every rebalance of a backtest asks for the same draws.
    """
    rng = np.random.default_rng(seed)
    kind = float if resamples * rows <= FLOAT_COUNTS else np.min_scalar_type(length)
    counts = np.empty((resamples, rows), dtype=kind)
    step = 64  # small enough for the draws and their tallies to stay in cache
    offsets = rows * np.arange(step)[:, None]
    for start in range(0, resamples, step):
        size = min(step, resamples - start)
        drawn = draw_rows(scheme, rows, length, block, size, rng)
        drawn += offsets[:size]
        tallies = np.bincount(drawn.ravel(), minlength=size * rows)
        counts[start : start + size] = tallies.reshape(size, rows)
    counts.flags.writeable = False
    return counts


class BootstrapMoments(ResampledMoments):
    """A resample is a row of counts, so sums over all resamples are one matrix product."""

    chunk_cells = 1 << 17

    def __init__(self, returns: np.ndarray, counts: np.ndarray, length: int, alpha: float) -> None:
        super().__init__(returns, len(counts), length)
        self.counts, self.alpha = counts, alpha

    def sums(self, series: np.ndarray) -> np.ndarray:
        if self.counts.dtype == float:
            return series @ self.counts.T  # type: ignore[no-any-return]
        sums = np.empty((len(series), self.samples))
        step = max(16, self.chunk_cells // self.sample.rows)
        for start in range(0, self.samples, step):
            tile = self.counts[start : start + step].astype(float)
            np.matmul(series, tile.T, out=sums[:, start : start + step])
        return sums

    def row_counts(self, samples: slice) -> np.ndarray:
        return self.counts[samples].astype(float)

    def _rank(self, upper: bool) -> tuple[int, float]:
        """The order statistic just below the percentile, and the weight of the one above it."""
        position = (1 - self.alpha / 2 if upper else self.alpha / 2) * (self.samples - 1)
        below = min(int(position), self.samples - 2)
        return below, position - below

    def bound(self, values: np.ndarray, upper: bool) -> np.ndarray:
        """``numpy.quantile``, from the short tail that starts with the two values around it."""
        below, weight = self._rank(upper)
        if upper:
            low, high = _largest(values, self.samples - below).T[:2]
        else:
            high, low = -_largest(-values, below + 2).T[:2]
        return low + weight * (high - low)  # type: ignore[no-any-return]

    def guess(self) -> np.ndarray:
        """The percentile that each covariance would have if it were normal over resamples."""
        covariance, squares = self.sample.matrix(), self.sample.centred**2
        spread = np.maximum(squares @ squares.T / self.sample.rows - covariance**2, 0)
        return covariance - NormalDist().inv_cdf(self.alpha / 2) * np.sqrt(spread / self.length)

    @cached_property
    def _screen(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """What floors are made of, in single precision and at unit scale.

        These are the resamples in which the stocks' average varies most, where covariances run
        high: their counts, the returns, their scaled sums, and each stock's scale.
        """
        centred, tail = self.sample.centred, self.samples - self._rank(upper=True)[0]
        scale = np.sqrt(np.einsum("nt,nt->n", centred, centred))
        inverse = 1 / np.where(scale > 0, scale, 1)
        swings = self.sums((inverse @ centred)[None] ** 2)[0]
        chosen = np.argsort(swings)[-MANY * tail :]
        parts = (centred, self.scaled_sums[:, chosen])
        returns, sums = ((part * inverse[:, None]).astype(np.float32) for part in parts)
        return self.counts[chosen].astype(np.float32), returns, sums, scale

    def floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._floor(rows, cols, FEW)

    def close_floor(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        return self._floor(rows, cols, MANY)

    def _floor(self, rows: np.ndarray, cols: np.ndarray, tails: int) -> np.ndarray:
        """The k-th largest over some resamples, which cannot exceed the k-th largest over all."""
        counts, returns, sums, scale = self._screen
        tail = self.samples - self._rank(upper=True)[0]
        counts, sums = counts[-tails * tail :], sums[:, -tails * tail :]
        chosen, days = counts.shape
        rank = chosen - tail
        left, left_sums = returns[rows], sums[rows, None, :]
        block, mirrored = np.empty((len(rows), len(cols))), np.array_equal(rows, cols)
        step = max(1, self.chunk_cells // max(len(rows) * chosen, min(len(rows), chosen) * days))
        for start in range(0, len(cols), step):
            part = cols[start : start + step]
            top = start if mirrored else 0
            if len(rows) <= chosen:  # of the two ways round, build the smaller array
                values = (left[top:, None, :] * returns[part]).reshape(-1, days) @ counts.T
            else:
                values = left[top:] @ (returns[part, None, :] * counts).reshape(-1, days).T
            values = values.reshape(-1, len(part), chosen)
            values -= left_sums[top:] * sums[part]
            values.sort(axis=2)
            block[top:, start : start + step] = values[:, :, rank]
            if mirrored:
                block[start : start + step, top:] = values[:, :, rank].T
        block -= (days + 16) * float(np.finfo(np.float32).eps * counts.max())  # the worst rounding
        return block * scale[rows, None] * (scale[cols] / (self.length - 1))


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The ``count`` largest of each row, in rising order. May reorder ``values``.

    Split a row into groups. Its largest values are all in the ``count`` groups with the highest
    maxima, and finding those takes a third of the time of a selection among all.
    """
    rows, size = values.shape
    if size % GROUP == 0 and size >= 2 * GROUP * count:
        groups = values.reshape(rows, GROUP, size // GROUP)
        best = groups.max(axis=1).argpartition(-count, axis=1)[:, -count:]
        values = groups[np.arange(rows)[:, None], :, best].reshape(rows, count * GROUP)
    values.partition(-count, axis=1)
    return np.sort(values[:, -count:], axis=1)
