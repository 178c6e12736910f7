"""How often the pooled verdict makes a false claim, and how often it finds a planted edge.

``python -m benchmarks.verdict returns [SEED]`` tests simulated returns of four strategies, and
``backtests [SEED]`` runs ``compare`` on simulated prices. The test was designed on seed 0.

The results of ``returns`` that docs/research.md leaves out:

    Markets                                       Shared variance  False claims  Found  One market
    6 on other dates                                         none          2.9%    89%         21%
    20 overlapping draws                                      80%          3.5%    36%         23%
    6 of daily, weekly and monthly bars, 5 years              80%          3.9%    34%         41%
    3 of 40 bars                                              80%          3.0%     3%          2%
    20 years of months, and 2 of 3 months                     80%          0.2%     0%         88%
"""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bt_robust
from bt_robust import Evidence, Market
from bt_robust.research.pooling.evidence import PooledEvidence

DAYS = pd.bdate_range("2000-01-03", periods=5040)
STRATEGIES = 4

Layout = Callable[[np.random.Generator], Iterator[tuple[int, int, int]]]
"""Gives each market's first day, its days, and the days in each of its bars."""

LAYOUTS: dict[str, tuple[Layout, float]] = {
    "6 markets, other dates": (lambda _: ((756 * n, 756, 1) for n in range(6)), 0.0),
    "6 markets, same dates, independent": (lambda _: iter([(0, 756, 1)] * 6), 0.0),
    "6 markets, same dates, half shared": (lambda _: iter([(0, 756, 1)] * 6), 0.5),
    "4 copies of one market": (lambda _: iter([(0, 756, 1)] * 4), 1.0),
    "20 overlapping draws": (lambda r: ((r.integers(756), 756, 1) for _ in range(20)), 0.8),
    "Daily, weekly and monthly bars": (lambda _: ((0, 1260, n) for n in (1, 5, 21) * 2), 0.8),
    "3 months beside 20 years of months": (
        lambda _: iter([(0, 5040, 21), (0, 63, 1), (20, 63, 1)]),
        0.8,
    ),
    "3 markets of 40 bars": (lambda _: iter([(0, 40, 1)] * 3), 0.8),
}
"""With each, the share of variance that the markets have in common on a day."""


def shocks(rng: np.random.Generator, days: int) -> np.ndarray:
    """Days by strategies, with a variance of 1: fat tails, slow waves of risk, a market factor."""
    waves = np.convolve(rng.normal(size=days + 59), np.ones(60) / 60**0.5, "valid")
    scale = np.exp(0.4 * waves - 0.16)[:, None]
    noise = rng.standard_t(5, (days + 1, STRATEGIES + 1)) * 0.6**0.5
    noise = (noise[1:] + 0.1 * noise[:-1]) / 1.01**0.5
    return scale * (0.9 * noise[:, :1] + 0.19**0.5 * noise[:, 1:])


def simulated(layout: str, edge: float, seed: tuple[int, int]) -> list[Evidence]:
    """Markets in which every true Sharpe ratio is 0.5, but for the first strategy's ``edge``."""
    rng, (spans, shared) = np.random.default_rng(seed), LAYOUTS[layout]
    plan = list(spans(rng))
    common, markets = shocks(rng, max(first + days for first, days, _ in plan)), []
    ratios = 0.5 + edge * (np.arange(STRATEGIES) == 0)
    for first, days, bar in plan:
        daily = shared**0.5 * common[first : first + days] + (1 - shared) ** 0.5 * shocks(rng, days)
        daily = (daily + ratios / 252**0.5) * np.linspace(0.005, 0.02, STRATEGIES)
        bars = daily.reshape(-1, bar, STRATEGIES).sum(axis=1)
        dates = DAYS[first : first + days][bar - 1 :: bar]
        markets.append(Evidence(pd.DataFrame(bars, dates), 252 / bar))
    return markets


def claims(layout: str, seed: tuple[int, int]) -> tuple[float, ...]:
    """Any claim without an edge. With one of 0.5, whether the pool and one market see any of it."""
    false = PooledEvidence(simulated(layout, 0.0, seed)).differences["clear"].any()
    if seed[1] % 4:  # a quarter of the trials is enough for the power
        return false, np.nan, np.nan
    markets = simulated(layout, 0.5, seed)
    return false, bool(PooledEvidence(markets).beaten_by(0)), bool(markets[0].beaten_by(0))


class Only(bt_robust.RebalanceStrategy):
    """Equal weights in the stocks whose tickers begin with ``letter``."""

    params = (("letter", "A"), ("lookback", 0), ("rebalance", "quarterly"))
    stateless, estimates_risk = True, False

    def target_weights(self, snapshot: bt_robust.Snapshot) -> dict[str, float]:
        own = [ticker for ticker in snapshot.tickers if ticker[0] == self.p.letter]
        return {ticker: 1 / len(own) for ticker in own}


def backtested(layout: str, seed: tuple[int, int]) -> tuple[bool, ...]:
    """:func:`claims` of ``compare``, where each simulated column is a stock that is held alone."""
    found = []
    for edge in (0.0, 0.5):
        markets = []
        for market in simulated(layout, edge, seed):
            close = {"close": 100 * (1 + market.returns.to_numpy()).cumprod(axis=0)}
            markets.append(Market.from_arrays(market.returns.index, "ABCD", close))
        strategies = {letter: (Only, {"letter": letter}) for letter in "ABCD"}
        found.append(bt_robust.compare(markets, strategies, baselines=[], workers=1))
    seen = (bool(each.evidence.beaten_by("A")) for each in (found[1], found[1].first))
    return found[0].evidence.differences["clear"].any(), *seen


def rates(trial: Callable, layouts: list[str], count: int, seed: int) -> pd.DataFrame:
    """The share of ``count`` trials of each layout in which each claim was made."""
    rows = {}
    with threadpool_limits(1), ProcessPoolExecutor() as pool:
        for layout in layouts:
            found = pool.map(
                partial(trial, layout), [(seed, n) for n in range(count)], chunksize=20
            )
            rows[layout] = [f"{rate:.1%}" for rate in np.nanmean(list(found), axis=0)]
    columns = ["False claims", "Edge found", "Found by the first market"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


if __name__ == "__main__":
    job, seed = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 1
    if job == "returns":
        print(rates(claims, list(LAYOUTS), 2000 if seed else 500, seed).to_string())
    else:
        print(rates(backtested, [list(LAYOUTS)[2], list(LAYOUTS)[5]], 200, seed).to_string())
