"""Noticing when prices that hardly move have drawn much of a portfolio."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bt_robust.uncertainty.box import returns_of
from bt_robust.validate import listing

MUCH, LATELY = 0.0999, 20


def stale_holdings(returns: pd.DataFrame, weights: pd.Series, frozen: Collection[str]) -> str:
    """Words on the weight in stale stocks that are not ``frozen``, if it is a tenth or more."""
    x, tickers = np.abs(weights.values), weights.index
    held = x.nonzero()[0]
    values = np.asarray(returns_of(tickers, returns).values.T[held], dtype=float)
    if values.all():  # even a price that bounces stands still at times
        return ""
    held = held[_looks_stale(values)]
    if x[held].sum() < MUCH:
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

    The level of a random walk varies about bars / 6 times as much as its steps.
    """
    if (bars := returns.shape[1]) < 100:
        return np.zeros(len(returns), dtype=bool)
    level = returns.cumsum(axis=1)
    spread = np.vecdot(level, level) - level.sum(axis=1) ** 2 / bars
    return spread < 0.05 * bars / 6 * np.vecdot(returns, returns)  # type: ignore[no-any-return]


def _looks_stale(returns: np.ndarray) -> np.ndarray:
    """Which rows of returns are zero on most bars or on all the last, or only bounce in place."""
    bars, still = returns.shape[1], np.abs(returns) <= 1e-12
    stale = (2 * still.sum(axis=1) > bars) | only_bounces(returns)
    return stale | still[:, -LATELY:].all(axis=1) if bars >= LATELY else stale  # type: ignore[no-any-return]
