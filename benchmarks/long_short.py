"""Short sales with and without an uncertainty set, as the tables of docs/shorts.md.

``python -m benchmarks.long_short [SET ...]`` needs the shared prices. With ``--cvxportfolio
PYTHON``, it instead checks one long-short ledger against that backtester, in that environment.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import bt_robust
from benchmarks import long_short_side as side
from benchmarks.evidence import leads, markets_of, shown, table
from benchmarks.harness import HEADING, SHARED, Row, us_large

SETS = ("holdout", "markets")
TERMS = {"commission": 0.002, "lookback": "1y", "borrow_fee": 0.01, "loan_spread": 0.01}
MOMENTUM = {"forecasts": "residual-momentum", "cost_aware": True}
BOOKS: dict[str, dict[str, float]] = {
    "130/30": {"leverage": 1.6},
    "550/450": {"leverage": 10},
    "long-only": {},
}
MARGIN = 0.05
"""A maintenance margin that lets the widest book run."""


@dataclass(frozen=True)
class CovarianceBox:
    """The bootstrap's box on the covariance, and none on the means."""

    def estimate(self, returns: pd.DataFrame) -> bt_robust.Box:
        box, mean = bt_robust.Bootstrap(200).estimate(returns), returns.mean()
        return bt_robust.Box(mean, mean, box.cov_lower, box.cov_upper)


UNCERTAINTY = {"ball": bt_robust.Ball(), "box": CovarianceBox(), "no set": bt_robust.Nominal()}
STRATEGIES = {
    f"{book}, {name}": ("robust", {"optimizer": bt_robust.RobustOptimizer(each)} | MOMENTUM | limit)
    for book, limit in BOOKS.items()
    for name, each in UNCERTAINTY.items()
}
PAIRS = [
    *(
        (f"{book}, {name}", f"{book}, no set")
        for book in list(BOOKS)[:-1]
        for name in ("ball", "box")
    ),
    *((f"{book}, ball", "long-only, ball") for book in list(BOOKS)[:-1]),
]
FIGURES = {"sharpe": ".2f", "annual_return": ".1%", "max_drawdown": ".0%"}


def tables(names: Iterable[str], **running: Any) -> Iterator[str]:
    sets, running = {}, running | TERMS | {"maintenance_margin": MARGIN, "baselines": False}
    for name in names:
        markets = {
            market: (path, {option: value for option, value in own.items() if option != "window"})
            for market, (path, own) in markets_of(name).items()
        }
        found = sets[name] = bt_robust.compare(markets, STRATEGIES, **running)
        if found.failures:
            raise SystemExit(f"runs failed in {name}: {found.failures}")
        held = found.loss_record["held"]
        rows = (
            [label, *(shown(row[key], form) for key, form in FIGURES.items()), f"{held[label]:.1%}"]
            for label, row in found.summary.iterrows()
        )
        yield table(
            [name, "Sharpe ratio", "Annual return", "Maximum drawdown", "Loss bound held"], rows
        )
    yield leads(sets, PAIRS)


def against_cvxportfolio(python: str) -> Iterator[Row]:
    """The weights of a monthly 130/30, followed in both ledgers at the same costs."""
    market, _ = us_large()
    market = market.between(market.dates[-6 * 252], None)
    decided = bt_robust.backtest(market, "robust-momentum", leverage=1.6).ledger.rebalances
    weights = pd.DataFrame(
        [e.targets for e in decided], pd.DatetimeIndex([e.date for e in decided])
    )
    weights = weights.reindex(columns=market.tickers).fillna(0.0)
    for name, costs in side.COSTS.items():
        terms = {"cash": side.CASH, "lot_size": 1e-6, "fill": "close", "start": weights.index[0]}
        ours = bt_robust.backtest(market, "fixed-weights", weights=weights, **terms | costs)
        with tempfile.TemporaryDirectory() as folder:
            market.close.to_csv(Path(folder) / "prices.csv")
            weights.to_csv(Path(folder) / "weights.csv")
            command = [python, side.__file__, folder, name]
            theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        value = ours.summary["final_value"]
        detail = f"{value:,.2f} against {theirs:,.2f}"
        yield Row(
            f"Difference in final value, {name}",
            100 * abs(value / theirs - 1),
            detail,
            most=side.TOLERANCE[name],
            unit="%",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.long_short")
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(SETS)}; by default both")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--cache", help="a folder that keeps finished runs")
    parser.add_argument("--cvxportfolio", metavar="PYTHON", help="a Python that has cvxportfolio")
    asked = parser.parse_args()
    if asked.cvxportfolio:
        rows = list(against_cvxportfolio(asked.cvxportfolio))
        print(HEADING, *rows, sep="\n")
        sys.exit(not all(row.met for row in rows))
    if set(asked.sets) - set(SETS) or not SHARED.is_dir():
        parser.error(f"the sets are {', '.join(SETS)}, and their prices must be in {SHARED}")
    for text in tables(asked.sets or SETS, workers=asked.workers, cache=asked.cache):
        print(text, flush=True)
