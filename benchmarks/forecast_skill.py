"""Whether robustness pays with forecasts of known skill: ``python -m benchmarks.forecast_skill``.

It needs the shared prices. The forecasts look at the next month on purpose, so only the
differences between the optimisers mean anything.
"""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bt_robust
from benchmarks.loss_limit import MARKETS, market_of, show

SEEDS, YEARS = 4, 12
CASES = ((0.0, 0.2), (0.05, 0.2), (0.1, 0.2), (0.2, 0.2), (0.05, 0.05), (0.4, 0.4))
"""The true skill, and the skill that the investor believes in."""
SHARED = {"risk_aversion": 5.0, "weight_cap": 0.2, "resamples": 200, "radius": 0.0}
PLAIN = "Mean-variance"
OPTIMISERS: dict[str, dict] = {
    PLAIN: {},
    "γ = 20": {"risk_aversion": 20.0},
    **{f"Box {radius:g}": {"radius": radius} for radius in (0.25, 0.5, 1.0)},
    "Budget 5": {"radius": 1.0, "budget": 5},
    "Ellipsoid 2": {"ellipsoid": 2.0},
    **{f"Diagonal {size:g}": {"diagonal_ellipsoid": size} for size in (1.0, 4.0)},
}


def noisy_forecasts(returns: pd.DataFrame, skill: float, belief: float, seed: int) -> pd.DataFrame:
    """Yearly forecasts on each month's first bar, spread as widely as ``belief`` warrants.

    ``skill`` is their correlation across stocks with the returns up to the next such bar.
    """
    levels = (1 + returns.fillna(0)).cumprod().where(returns.notna())
    past = levels[~levels.index.to_period("M").duplicated()].pct_change(fill_method=None)
    coming, spread = past.shift(-1), past.std(axis=1)
    scores = coming.sub(coming.mean(axis=1), axis=0).div(spread.shift(-1), axis=0).fillna(0)
    noise = np.random.default_rng(seed).normal(size=scores.shape)
    signal = skill * scores + np.sqrt(1 - skill**2) * noise
    return 0.08 + 12 * belief * signal.mul(spread.rolling(12, 1).mean(), axis=0)


def sharpe_ratios(name: str, seed: int) -> list[dict]:
    market, rows = market_of(name), []
    start = max(market.dates[-1] - pd.DateOffset(years=YEARS), market.dates[0])
    options = MARKETS[name] | SHARED | {"start": start}
    with threadpool_limits(1):
        for skill, belief in CASES:
            table = noisy_forecasts(market.returns, skill, belief, seed)
            for label, own in OPTIMISERS.items():
                run = bt_robust.backtest(market, "recommended", forecasts=table, **options | own)
                where = {"case": (skill, belief), "market": name, "optimiser": label, "seed": seed}
                rows.append(where | {"sharpe": run.summary["sharpe"]})
    return rows


def main() -> None:
    names = [name for name in MARKETS if "banks" not in name]
    with ProcessPoolExecutor() as pool:
        parts = pool.map(sharpe_ratios, *zip(*product(names, range(SEEDS)), strict=True))
        runs = pd.DataFrame([row for part in parts for row in part])
    rows = {}
    for (skill, belief), some in runs.groupby("case", sort=False):
        ratios = some.pivot_table("sharpe", "market", "optimiser", sort=False)
        gains = ratios.drop(columns=PLAIN).sub(ratios[PLAIN], axis=0)
        cells = {label: f"{gain.mean():+.2f} ({(gain > 0).sum()})" for label, gain in gains.items()}
        rows[f"{skill:g} | {belief:g}"] = {PLAIN: f"{ratios[PLAIN].mean():.2f}"} | cells
    show(rows)


if __name__ == "__main__":
    main()
