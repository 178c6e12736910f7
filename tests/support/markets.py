"""Seeded and hand-sized markets."""

import numpy as np
import pandas as pd

from benchmarks.harness import factor_returns
from bt_robust import Market, load_market
from bt_robust.market.model import NEUTRAL

__all__ = [
    "changed",
    "eventful_market",
    "factor_returns",
    "quiet_market",
    "ranged_market",
    "tiny_market",
    "with_split",
]


def quiet_market(stocks=4, bars=200, seed=0):
    return load_market((100 * (1 + factor_returns(stocks, bars, seed)).cumprod()).round(2))


def tiny_market(close, **tables):
    """Business days from Monday 2024-01-01. Each table maps tickers to a value for each day."""
    close = pd.DataFrame(close, dtype=float)
    arrays = {
        name: pd.DataFrame(table, dtype=float).reindex(columns=close.columns).fillna(NEUTRAL[name])
        for name, table in {"close": close, **tables}.items()
    }
    dates = pd.bdate_range("2024-01-01", periods=len(close))
    return Market.from_arrays(dates, close.columns, {k: v.to_numpy() for k, v in arrays.items()})


def changed(market, **tables):
    arrays = {name: tables.get(name, getattr(market, name)).to_numpy() for name in NEUTRAL}
    return Market.from_arrays(market.dates, market.tickers, arrays)


def ranged_market(seed, stocks=3, bars=80):
    """Opens, highs, lows and ample volume, with no corporate action."""
    rng = np.random.default_rng(seed)
    shape = bars, stocks
    close = (rng.uniform(20, 200, stocks) * np.exp(rng.normal(0, 0.02, shape).cumsum(0))).round(2)
    opens = (close * np.exp(rng.normal(0, 0.01, shape))).round(2)
    tables = {
        "close": close,
        "open": opens,
        "high": (np.maximum(opens, close) * rng.uniform(1, 1.02, shape)).round(2),
        "low": (np.minimum(opens, close) * rng.uniform(0.98, 1, shape)).round(2),
        "volume": np.full(shape, 1e7),
    }
    dates = pd.bdate_range("2024-01-01", periods=bars)
    return Market.from_arrays(dates, [f"S{col}" for col in range(stocks)], tables)


def with_split(market, bar, ratio, col=0):
    """The same history, had one stock split on this bar."""
    tables = {n: getattr(market, n).copy() for n in ("open", "high", "low", "close", "volume")}
    for name, table in tables.items():
        table.iloc[bar:, col] *= ratio if name == "volume" else 1 / ratio
    splits = market.splits.copy()
    splits.iloc[bar, col] *= ratio
    return changed(market, **tables, splits=splits)


def eventful_market(seed, stocks=5, bars=90):
    """Splits, rights, dividends, halts, missing rows and opens, late listings and endings."""
    rng = np.random.default_rng(seed)
    shape = bars, stocks

    def sometimes(chance):
        return rng.random(shape) < chance

    present = ~sometimes(0.03)
    halted = sometimes(0.06)
    delistings = np.full(shape, np.nan)
    present[:, 0], halted[:, 0] = True, False
    fates = rng.choice(["stays", "late", "ends", "announced", "suspended"], stocks)
    for col in range(1, stocks):
        at = rng.integers(20, bars - 20)
        if fates[col] == "late":
            present[:at, col] = False
        elif fates[col] == "suspended":
            halted[at : at + 15, col] = True
        elif fates[col] != "stays":
            present[at:, col] = False
            delistings[at, col] = rng.integers(0, 30) if fates[col] == "announced" else np.nan
    acts = present & (present.cumsum(axis=0) > 1)
    splits = np.where(acts & sometimes(0.02), rng.choice([2, 3, 1.5, 0.5, 1 / 3], shape), 1.0)
    rights = np.where(acts & sometimes(0.01), rng.uniform(1.02, 1.2, shape).round(3), 1.0)
    moves = np.where(halted, 1, np.exp(rng.normal(0, 0.03, shape)))
    close = (rng.uniform(20, 200, stocks) * (moves / splits / rights).cumprod(axis=0)).round(2)
    opens = (close * np.exp(rng.normal(0, 0.02, shape))).round(2)
    tables = {
        "close": np.where(present, close, np.nan),
        "open": np.where(present & ~halted & ~sometimes(0.2), opens, np.nan),
        "volume": np.where(present, np.where(halted, 0, rng.integers(500, 20_000, shape)), np.nan),
        "splits": splits,
        "rights": rights,
        "dividends": np.where(acts & sometimes(0.03), (close * 0.02).round(2), 0.0),
        "delistings": delistings,
    }
    dates = pd.bdate_range("2024-01-01", periods=bars)
    return Market.from_arrays(dates, [f"S{col}" for col in range(stocks)], tables)


RATES = pd.Series([0.05, -0.01, 0.12], pd.to_datetime(["2023-12-01", "2024-02-10", "2024-03-13"]))
