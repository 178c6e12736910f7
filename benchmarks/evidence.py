"""Every strategy on every set of markets, as the tables of docs/evidence.md.

``python -m benchmarks.evidence [SET ...]`` needs the shared prices. With the word ``measured``
among the sets, it compares the ball's three ways to measure δ instead.
"""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

import bt_robust
from benchmarks.harness import SHARED
from benchmarks.recommended import universes
from bt_robust import PooledComparison

SETS = ("holdout", "markets", "indonesia")
# The study's window of 90 days is a little over a third of its lookback.
TERMS = {"commission": 0.002, "lookback": "1y", "window": "4m"}
OWN_TERMS = {
    "hang-seng": {"benchmark": "Index"},
    "dax": {"benchmark": "Index"},
    "us-industries": {"lookback": "5y", "window": "20m"},
}
CAUTIOUS = {"risk_aversion": 20, "cost_aware": True}
BALL = CAUTIOUS | {"ball": 1}
CVAR = {"objective": "min-cvar"}
TAILS: dict[str, Any] = {
    "min-cvar windows": ("moving-window", CVAR),
    "min-cvar ball": ("mean-variance", CVAR | {"ball": 1}),
    "min-cvar": ("mean-variance", CVAR),
}
STRATEGIES: dict[str, Any] = {
    "robust-momentum": "robust-momentum",
    "robust-momentum twin": ("robust-momentum", {"nominal": True}),
    "ball": ("mean-variance", BALL),
    "ball twin": ("mean-variance", CAUTIOUS),
    "recommended": "recommended",
    "recommended twin": ("recommended", {"nominal": True}),
    **TAILS,
} | {
    name: name
    for name in (
        *("moving-window", "bootstrap", "mean-variance", "min-variance"),
        *("risk-parity", "equal-weight", "buy-and-hold"),
    )
}
TAIL_PAIRS = [
    ("min-cvar windows", "min-cvar"),
    ("min-cvar ball", "min-cvar"),
    ("min-cvar", "min-variance"),
    ("min-cvar ball", "min-variance"),
    ("min-cvar", "equal-weight"),
]
PAIRS = [
    ("ball", "ball twin"),
    ("robust-momentum", "robust-momentum twin"),
    ("recommended", "recommended twin"),
    ("bootstrap", "mean-variance"),
    ("moving-window", "mean-variance"),
    ("robust-momentum", "recommended"),
    ("robust-momentum", "equal-weight"),
    ("recommended", "equal-weight"),
    *TAIL_PAIRS,
]
MEASURED: dict[str, Any] = {
    "Ball()": ("mean-variance", BALL),
    "Ball(Bootstrap(200))": ("bootstrap", BALL | {"resamples": 200}),
    "Ball(MovingWindow())": ("moving-window", BALL),
    "twin": ("mean-variance", CAUTIOUS),
}
FIGURES = {
    "annual_return": ("Annual return", ".1%"),
    "volatility": ("Volatility", ".1%"),
    "sharpe": ("Sharpe ratio", ".2f"),
    "max_drawdown": ("Maximum drawdown", ".1%"),
    "turnover": ("Annual turnover", ".2f"),
}


def markets_of(name: str) -> dict[str, Any]:
    """The markets of a set, each with any terms of its own."""
    if name == "indonesia":
        return universes()
    files = {path.name.split(".")[0]: path for path in sorted((SHARED / name).glob("*.csv.gz"))}
    return {market: (path, OWN_TERMS.get(market, {})) for market, path in files.items()}


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Markdown, with the first column of labels and the rest of numbers."""
    header = list(header)
    head, *body = (f"| {' | '.join(row)} |" for row in (header, *rows))
    return "\n".join([head, "|---|" + "--:|" * (len(header) - 1), *body, ""])


def shown(value: float, form: str = ".2f") -> str:
    return format(value, f"z{form}").replace("-", "−")


def means(found: PooledComparison) -> str:
    """Each strategy's means over the markets, and how often its loss bound held."""
    held = found.loss_record["held"].map("{:.1%}".format)
    rows = (
        [name, *(shown(row[key], form) for key, (_, form) in FIGURES.items()), held.get(name, "")]
        for name, row in found.summary.iterrows()
    )
    return table(["Strategy", *(title for title, _ in FIGURES.values()), "Loss bound held"], rows)


def leads(sets: dict[str, PooledComparison], pairs: list[tuple[str, str]]) -> str:
    """Each pair's difference in mean Sharpe ratio, its own interval, and the markets won.

    A difference is bold if it is clear among all pairs at once.
    """

    def cell(found: PooledComparison, pair: tuple[str, str]) -> str:
        row = found.evidence.differences.set_index(["strategy", "against"]).loc[pair]
        lead = shown(row["difference"]).join(["**" if row["clear"] else ""] * 2)
        interval = f"{shown(row['low'])} to {shown(row['high'])}"
        return f"{lead} ({interval}), {row['won']} of {len(found.markets)}"

    rows = (
        [" over ".join(pair), *(cell(found, pair) for found in sets.values())] for pair in pairs
    )
    return table(["Lead in Sharpe ratio", *sets], rows)


def tail_losses(sets: dict[str, PooledComparison]) -> str:
    """Each pair's mean relative difference in realised CVaR, and the markets in which it is lower.

    The markets' bars differ in length, so their CVaRs themselves cannot be averaged.
    """

    def cell(found: PooledComparison, pair: tuple[str, str]) -> str:
        losses = found.across("cvar")
        change = losses[pair[0]] / losses[pair[1]] - 1
        return f"{shown(change.mean(), '.1%')}, {(change < 0).sum()} of {len(change)}"

    rows = (
        [" against ".join(pair), *(cell(found, pair) for found in sets.values())]
        for pair in TAIL_PAIRS
    )
    return table(["Change in realised CVaR", *sets], rows)


def by_market(sets: dict[str, PooledComparison]) -> str:
    """The Sharpe ratios of each market."""
    names = ["robust-momentum", "ball", "ball twin", "recommended", "bootstrap", "equal-weight"]
    ratios = pd.concat({name: found.across("sharpe")[names] for name, found in sets.items()})
    rows = ([": ".join(market), *map(shown, row)] for market, row in ratios.iterrows())
    return table(["Market", *names], rows)


def tables(names: Iterable[str], measured: bool, **running: Any) -> Iterator[str]:
    strategies, sets = MEASURED if measured else STRATEGIES, {}
    for name in names:
        found = sets[name] = bt_robust.compare(
            markets_of(name), strategies, baselines=False, **running | TERMS
        )
        if found.failures:
            raise SystemExit(f"runs failed in {name}: {found.failures}")
        if not measured:
            yield f"### {name}\n\n{means(found)}"
    if measured:
        yield leads(sets, [(name, "twin") for name in MEASURED if name != "twin"])
    else:
        yield from (leads(sets, PAIRS), tail_losses(sets), by_market(sets))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.evidence")
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(SETS)}; by default all")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--cache", help="a folder that keeps finished runs")
    asked = parser.parse_args()
    names, measured = [n for n in asked.sets if n != "measured"], "measured" in asked.sets
    if set(names) - set(SETS) or not SHARED.is_dir():
        parser.error(f"the sets are {', '.join(SETS)}, and their prices must be in {SHARED}")
    for text in tables(names or SETS, measured, workers=asked.workers, cache=asked.cache):
        print(text, flush=True)
