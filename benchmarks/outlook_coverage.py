"""How often the outlook's 90% range held what followed, for docs/outlook.md.

``python -m benchmarks.outlook_coverage``. It prints one table for simulated prices, and one for
the long markets in ../shared/data/markets.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import SHARED
from bt_robust import load_market
from bt_robust.research.outlooks.paths import draw_growth
from bt_robust.research.outlooks.replay import levels_of, spans

MARKETS = ("us-industries", "nyse-1962", "dow", "us-large", "us-funds")
YEARS, PATHS, LEAST_HISTORY, TRIALS = (1, 10), 1000, 60, 2000


def outcomes(past: np.ndarray, future: np.ndarray, seed: int) -> Iterator[tuple[int, int]]:
    """Each horizon that the ``future`` reaches, with -1 below the range, 0 within and 1 above."""
    reached = [years for years in YEARS if len(future) >= 12 * years]
    growth = draw_growth(past, 12 * max(reached), PATHS, seed)
    for years in reached:
        low, high = np.percentile(growth[:, : 12 * years].prod(axis=1), [5, 95])
        real = (1 + future[: 12 * years]).prod()
        yield years, int(real > high) - int(real < low)


def simulated(kind: str, months: int, rng: np.random.Generator) -> np.ndarray:
    """Monthly returns with a volatility of about 15% a year."""
    if kind == "normal":
        return np.expm1(0.005 + 0.043 * rng.normal(size=months))
    noise, variance, logs = rng.standard_t(5, months + 100) * 0.6**0.5, 1.0, []
    for shock in noise:  # GARCH(1, 1)
        logs.append(shock * variance**0.5)
        variance = 0.05 + 0.1 * logs[-1] ** 2 + 0.85 * variance
    return np.expm1(0.005 + 0.043 * np.array(logs[100:]))


def on_simulated() -> Iterator[tuple[str, str, int, int]]:
    for kind in ("normal", "fat tails and GARCH"):
        for history in (2, 5, 20):
            rng = np.random.default_rng(history)
            for trial in range(TRIALS):
                past, future = np.split(simulated(kind, 12 * history + 120, rng), [12 * history])
                for years, side in outcomes(past, future, trial):
                    yield kind, f"{history} years of history", years, side


def on_markets() -> Iterator[tuple[str, str, int, int]]:
    """A forecast every twelve months, from the earlier months alone."""
    for name in MARKETS:
        market = load_market(SHARED / "markets" / f"{name}.csv.gz")
        levels = levels_of(market, market.tickers, {})
        portfolios = [("each asset", pd.Series({ticker: 1.0})) for ticker in market.tickers]
        portfolios.append(("equal weight", pd.Series(1 / len(market.tickers), market.tickers)))
        for number, (kind, weights) in enumerate(portfolios):
            returns = spans(levels, weights, 1)["return"].dropna().to_numpy()
            for now in range(LEAST_HISTORY, len(returns) - 11, 12):
                for years, side in outcomes(returns[:now], returns[now:], 1000 * number + now):
                    yield name, kind, years, side


def summary(rows: Iterator[tuple[str, str, int, int]]) -> str:
    table = pd.DataFrame(rows, columns=["prices", "case", "years", "side"])
    sides = {"within": 0, "below": -1, "above": 1}
    table = table.assign(**{name: table["side"] == side for name, side in sides.items()})
    groups = table.groupby(["prices", "case", "years"], sort=False)
    shares = groups[list(sides)].mean().map("{:.1%}".format)
    return str(shares.assign(forecasts=groups.size()).to_string())


if __name__ == "__main__":
    print(summary(on_simulated()), end="\n\n", flush=True)
    present = (SHARED / "markets").is_dir()
    print(summary(on_markets()) if present else "The markets are not in ../shared/data/markets.")
