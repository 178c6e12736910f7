"""How often the loss limit holds, and what it costs.

``python -m benchmarks.loss_limit markets`` and ``choose`` need the shared prices, on which the
bound's constants were chosen. ``demo`` and ``simulated`` use prices that had no part in that.
"""

import sys
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

import bt_robust
from benchmarks.harness import SHARED
from bt_robust import BacktestResult, Market
from bt_robust.rebalancing import loss_bound

LIMIT = 0.03
YEAR = {"lookback": "1y", "commission": 0.002}
MARKETS: dict[str, dict] = {
    **dict.fromkeys(("us-large", "us-funds", "nyse-1962", "countries", "dow", "nasdaq"), YEAR),
    **dict.fromkeys(("hang-seng", "dax"), YEAR | {"benchmark": "Index"}),
    "us-industries": YEAR | {"lookback": "5y"},
    "idx-banks": {"lookback": "1y", "market": "idx"},
}
KINDS = ("fat tails", "clusters", "regimes")


def market_of(name: str) -> Market:
    """One of ``MARKETS``."""
    return bt_robust.load_market(SHARED / (name if "banks" in name else f"markets/{name}.csv.gz"))


def simulated(kind: str, bars: int, seed: int) -> Market:
    """Five stocks with a common factor, whose risk is of one of ``KINDS``.

    These are Student's t with 3 degrees of freedom, GARCH(1, 1), and a volatility and a drift
    that jump without notice, on average once a year and by up to a factor of eight.
    """
    rng = np.random.default_rng(seed)
    shocks = 0.6 * rng.normal(size=(bars, 1)) + 0.8 * rng.normal(size=(bars, 5))
    scale, drift = np.ones(bars), np.zeros(bars)
    if kind == "fat tails":
        scale = rng.chisquare(3, bars) ** -0.5
    elif kind == "clusters":
        for bar in range(1, bars):
            last = scale[bar - 1] ** 2
            scale[bar] = (0.02 + 0.12 * last * shocks[bar - 1, 0] ** 2 + 0.86 * last) ** 0.5
    else:
        regime = (rng.random(bars) < 1 / 250).cumsum()
        scale = rng.choice([0.4, 1, 3.2], regime[-1] + 1)[regime]
        drift = rng.choice([-0.001, 0.001], regime[-1] + 1)[regime]
    levels = 100 * np.exp((0.01 * scale[:, None] * shocks + drift[:, None]).cumsum(axis=0))
    return Market.from_arrays(
        pd.bdate_range("1950-01-02", periods=bars), "ABCDE", {"close": levels}
    )


def with_fixed_cash(strategy: type) -> type:
    """The strategy with only the share ``invested`` in stocks, whatever the risk."""

    class FixedCash(strategy):
        params = (("invested", 1.0), ("max_loss", 0.999))
        stateless = True

        def start(self) -> None:
            super().start()
            self._plan_rebalancer.trader.bound.share = lambda *_: self.p.invested

    return FixedCash


def cost_of_limit(market: Market, options: dict) -> dict[str, str]:
    """The run with the limit, beside one fully invested and one with the same cash on average."""
    limited = bt_robust.backtest(market, "recommended", max_loss=LIMIT, **options)
    invested = limited.weights.sum(axis=1).mean()
    fixed = bt_robust.backtest(
        market, with_fixed_cash(bt_robust.RecommendedStrategy), invested=invested, **options
    )
    runs = limited, fixed, bt_robust.backtest(market, "recommended", **options)

    def across(figure: Callable[[BacktestResult], float], form: str, count: int = 3) -> str:
        return " / ".join(format(figure(run), form) for run in runs[:count])

    def held(run: BacktestResult) -> float:
        return 100 * (run.losses["loss"] <= LIMIT).mean()

    return {
        "Months": str(len(limited.losses)),
        "Invested": f"{invested:.0%}",
        "Within 3%, in %": across(held, ".1f"),
        "Return a year, in %": across(lambda run: 100 * run.annual_return, ".1f"),
        "Sharpe": across(lambda run: run.sharpe, ".2f"),
        "Worst month, in %": across(lambda run: 100 * run.losses["loss"].max(), ".1f"),
    }


def show(rows: dict[str, dict[str, str]]) -> None:
    """Print a table in Markdown."""
    print("| |", " | ".join(next(iter(rows.values()))), "|")
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(row.values()).replace("-", "−"), "|")


def on_markets() -> None:
    show({name: cost_of_limit(market_of(name), options) for name, options in MARKETS.items()})


def choose() -> None:
    """Means over the markets, for a first multiple, a step, and with or without recent returns."""
    markets, rows = {name: market_of(name) for name in MARKETS}, {}
    for rule in [(2, 0.25, np.inf), *product((1.9, 2.2), (0.1, 0.2), (15, 60))]:
        loss_bound.FIRST_MULTIPLE, loss_bound.STEP, loss_bound.HALF_LIFE_DAYS = rule
        runs = pd.DataFrame(
            run.summary | run.loss_record | {"invested": run.weights.sum(axis=1).mean()}
            for name, options in MARKETS.items()
            for run in [bt_robust.backtest(markets[name], "recommended", max_loss=LIMIT, **options)]
        )
        rows[str(rule)] = {
            **{key: f"{runs[key].mean():.3f}" for key in ("sharpe", "worst_loss", "turnover")},
            **{f"least {key}": f"{runs[key].min():.3f}" for key in ("limit_held", "invested")},
        }
    show(rows)


def on_demo() -> None:
    show({"demo": cost_of_limit(bt_robust.demo_market(), YEAR)})


def on_simulated() -> None:
    """The share of 500 months within the bound: the least and the most of ten seeds."""
    rows: dict[str, dict[str, str]] = {}
    for kind in KINDS:
        markets = [simulated(kind, 252 + 21 * 500 + 1, seed) for seed in range(100, 110)]
        for level in (0.9, 0.95, 0.99):
            options = {"rebalance": 21, "max_loss": LIMIT, "loss_confidence": level}
            runs = [bt_robust.backtest(market, "min-variance", **options) for market in markets]
            held = [100 * run.loss_record["held"] for run in runs]
            rows.setdefault(kind, {})[f"At {level:.0%}"] = f"{min(held):.1f} to {max(held):.1f}%"
    show(rows)


if __name__ == "__main__":
    parts = {"markets": on_markets, "choose": choose, "demo": on_demo, "simulated": on_simulated}
    parts[sys.argv[1]]()
