"""How ``recommended`` was chosen, and how it then did. Both need the shared Indonesian prices.

``python -m benchmarks.recommended choose`` sees no price after 2022-12-31.
``python -m benchmarks.recommended judge`` reports the frozen choice from 2023 on.
"""

import sys

import numpy as np
import pandas as pd

import bt_robust
from benchmarks.harness import SHARED
from bt_robust import Market, Settings

CUT = "2022-12-31"
SETTINGS = Settings().changed(market="idx", slippage=0.001)
GRID = {
    "risk_aversion": [5, 20, 80],
    "radius": [0.25, 0.5, 1],
    "budget": [None, 5],
    "weight_cap": [0.05, 0.1, 1],
    "cost_aware": [True, False],
}
FIGURES = ["annual_return", "volatility", "sharpe", "max_drawdown", "turnover"]


def universes() -> dict[str, Market]:
    """The banks, and seeded disjoint draws from the 200 stocks most traded in the first year."""
    wide = bt_robust.load_market(SHARED / "idx-500.csv.gz")
    traded = (wide.close * wide.volume).iloc[:252].fillna(0).median().nlargest(200)
    drawn = np.random.default_rng(0).permutation(sorted(traded.index))
    parts = np.split(drawn, [20, 40, 60, 100, 140])
    found = {f"draw {n + 1} of {len(part)}": wide.select(part) for n, part in enumerate(parts)}
    return {"banks": bt_robust.load_market(SHARED / "idx-banks"), **found}


def choose() -> None:
    """Rank every setting by its mean Sharpe ratio after costs over the universes."""
    tables = {}
    for name, market in universes().items():
        past = market.between(end=CUT)
        swept = bt_robust.sweep(past, "recommended", GRID, SETTINGS)
        tables[name] = swept.summary[[*GRID, *FIGURES]].fillna({"budget": 0})
    runs = pd.concat(tables)
    print(
        runs.groupby(list(GRID)).mean().sort_values("sharpe", ascending=False).round(3).to_string()
    )
    for name in GRID:
        print(runs.groupby(name)[FIGURES].mean().round(3).to_string())


def judge() -> None:
    """The frozen setting beside the study's models and the baselines."""
    robust = ["recommended", "robust-momentum", "moving-window", "bootstrap"]
    compared = bt_robust.compare(universes(), robust, SETTINGS, start="2023-01-01")
    print(compared.across("sharpe").round(2).to_string())
    print(compared.summary.round(3).to_string(), *compared.verdict, sep="\n")


if __name__ == "__main__":
    {"choose": choose, "judge": judge}[sys.argv[1]]()
