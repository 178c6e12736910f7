"""Noticing when prices that hardly move have drawn much of a portfolio."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
import pandas as pd

from bt_robust.optimize.solution import WeightArray
from bt_robust.uncertainty.box import returns_of
from bt_robust.uncertainty.returns import Returns
from bt_robust.validate import listing

MUCH, LATELY = 0.0999, 20
WAVES = 8
"""The slowest cosines in a level. They carry over nine tenths of a random walk's variance."""


def stale_holdings(
    returns: Returns, weights: pd.Series | WeightArray, frozen: Collection[str]
) -> str:
    """Words on the weight in stale stocks that are not ``frozen``, if it is a tenth or more."""
    x = np.abs(weights.values)
    tickers = weights.tickers if isinstance(weights, WeightArray) else weights.index
    held = x.nonzero()[0]
    values = np.asarray(returns_of(tickers, returns).to_numpy().T[held], dtype=float)
    if values.all():  # even a price that bounces stands still at times
        return ""
    if not len(held := held[_looks_stale(values)]) or x[held].sum() < MUCH:
        return ""
    drawn = {tickers[col]: x[col] for col in held[np.argsort(-x[held])].tolist()}
    names = [ticker for ticker in drawn if ticker not in set(frozen)]
    if (total := sum(map(drawn.__getitem__, names))) < MUCH:
        return ""
    return (
        f"stale prices: {total:.0%} of the portfolio is in {listing(names)}. A price that hardly "
        "moves looks riskless and seldom is, so consider leaving it out"
    )


def only_bounces(returns: np.ndarray) -> np.ndarray:
    """Which rows of returns only bounce in place. That takes 100 bars to tell.

    The level of a random walk varies about bars / 6 times as much as its steps. Nearly every stock
    passes on the variance of its slowest waves alone, which is a lower bound.
    """
    if (bars := returns.shape[1]) < 100:
        return np.zeros(len(returns), dtype=bool)
    least = 0.05 * bars / 6 * np.vecdot(returns, returns)
    waves = returns @ _slow_waves(bars)
    bounces: np.ndarray = np.vecdot(waves, waves) < least
    if len(rows := bounces.nonzero()[0]):
        level = returns[rows].cumsum(axis=1)
        bounces[rows] = np.vecdot(level, level) - level.sum(axis=1) ** 2 / bars < least[rows]
    return bounces


@lru_cache(maxsize=16)
def _slow_waves(bars: int) -> np.ndarray:
    """The matrix that turns returns into the first orthonormal cosine terms of their level."""
    cosines = np.cos(np.outer(np.arange(bars) + 0.5, np.arange(1, WAVES + 1)) * np.pi / bars)
    return np.sqrt(2 / bars) * cosines[::-1].cumsum(axis=0)[::-1].copy()  # type: ignore[no-any-return]


def _looks_stale(returns: np.ndarray) -> np.ndarray:
    """Which rows of returns are zero on most bars or on all the last, or only bounce in place."""
    bars, still = returns.shape[1], np.abs(returns) <= 1e-12
    stale = (2 * still.sum(axis=1) > bars) | only_bounces(returns)
    return stale | still[:, -LATELY:].all(axis=1) if bars >= LATELY else stale  # type: ignore[no-any-return]
