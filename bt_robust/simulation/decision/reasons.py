"""Why a decision is what it is: its risk, who carries that, and the limits that bind."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.errors import SolverError
from bt_robust.ledger.records import Rebalance
from bt_robust.ledger.tape import MEMORY
from bt_robust.market import Market
from bt_robust.optimize import MaxCVaR, MinCVaR, MinTrackingError, RobustOptimizer, Solution
from bt_robust.optimize.binding import binding
from bt_robust.optimize.constraints.base import NEAR, Optimum
from bt_robust.optimize.constraints.benchmark import Relative
from bt_robust.optimize.parity import risk_shares
from bt_robust.rebalancing import Snapshot
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.uncertainty.returns import periods_per_year
from bt_robust.uncertainty.tails import Tails
from bt_robust.validate import listing

FEWEST = 10


def _lookback(market: Market, snapshot: Snapshot) -> pd.DataFrame:
    """The lookback's returns. A strategy with next to no lookback is judged on more bars."""
    rows = len(snapshot.returns)
    return market.returns.tail(rows if rows >= FEWEST else MEMORY)


def estimates_of(
    entry: Rebalance, snapshot: Snapshot, market: Market, optimizer: RobustOptimizer | None
) -> pd.DataFrame:
    """:attr:`Decision.estimates`. The mean is the optimiser's own estimate, where it has one."""
    tickers = sorted({*snapshot.tickers, *entry.targets, *entry.shares})
    # Without a lookback, the mean of a few recent bars would be no estimate at all.
    returns = _lookback(market, snapshot) if len(snapshot.returns) >= FEWEST else market.returns
    returns = returns[tickers]
    year, mean = periods_per_year(returns.index), returns.mean()
    if optimizer is not None and entry.worst_mean is not None:
        mean.update(optimizer.set_of(snapshot.returns_with_frozen).nominal().mean_lower)
    return pd.DataFrame({"estimated_return": mean * year, "volatility": returns.std() * year**0.5})


def risk_of(
    values: pd.Series,
    entry: Rebalance,
    snapshot: Snapshot,
    market: Market,
    period: float,
    means: pd.Series,
) -> tuple[dict[str, float | None], pd.Series]:
    """:attr:`Decision.risk` and each stock's share of it, for holdings of these ``values``.

    ``period`` is the bars to the next rebalance. ``means`` are the stocks' annual estimates.
    """
    returns = _lookback(market, snapshot)[values.index].fillna(0.0)
    year, weights = periods_per_year(returns.index), values / entry.value
    covariance = returns.cov(min_periods=2).to_numpy()
    x, invested = (
        weights.to_numpy(dtype=float),
        min(max(weights.sum(), sum(entry.targets.values())), 1.0),
    )
    if (x < 0).any():  # a short position's loss has no end
        invested = 1.0
    cash = 1 - sum(entry.targets.values())
    interest = (snapshot.cash_rate or 0.0) * (0.0 if -NEAR < cash < 0 else cash)  # a loan pays
    shares = {
        "volatility": float(np.sqrt(max(x @ covariance @ x, 0) * year)),
        "worst_volatility": entry.worst_variance and (entry.worst_variance * year) ** 0.5,
        "estimated_return": float(sum(w * means[t] for t, w in entry.targets.items())) + interest,
        "worst_return": None if entry.worst_mean is None else entry.worst_mean * year + interest,
        "yearly_loss_bound": min((entry.loss_bound or 0.0) * (year / period) ** 0.5, invested),
    }
    amounts = {f"{name}_amount": share and share * entry.value for name, share in shares.items()}
    return shares | amounts, pd.Series(risk_shares(covariance, x), values.index)


def limits_met(
    targets: Any, entry: Rebalance, snapshot: Snapshot, optimizer: RobustOptimizer | None
) -> list[dict[str, str]]:
    """:attr:`Decision.binding`, for the ``targets`` that the strategy gave."""
    found: list[tuple[str, str]] = []
    year = snapshot.periods_per_year
    if isinstance(targets, Solution):
        year = (optimizer and optimizer.periods_per_year) or year
        returns = snapshot.returns_with_frozen
        optimum = Optimum(
            targets,
            snapshot.holdings,
            year,
            lambda: optimizer.set_of(returns) if optimizer else None,
        )
        found += binding(optimum)
        if optimizer is not None and optimizer.objective is not None:
            found += optimizer.objective.describe_binding(optimum)
        targets = targets.weights
    wanted = 0.0 if targets is None else sum(map(abs, dict(targets).values()))
    invested = sum(map(abs, entry.targets.values()))
    has_shorts = min(entry.targets.values(), default=0) < 0
    whole = wanted if has_shorts else min(wanted, entry.limits.get("leverage", 1))
    if snapshot._loss_limit is not None and (limit := snapshot._loss_limit[0].limit):
        name = "max_loss" if limit == entry.limits.get("max_loss") else "drawdown_limit"
        if invested < whole - NEAR:
            cut = f"the weights are then cut to {invested / wanted:.0%} of their total"
            found.append((name, f"{cut}, for a bound of {limit:.1%}"))
        elif invested < 1 - NEAR and (entry.loss_bound or 0) > 0.98 * limit:
            found.append((name, f"{1 - invested:.0%} is in cash, for a bound of {limit:.1%}"))
    if entry.frozen:
        found.append(("frozen", f"cannot trade, and so kept: {listing(entry.frozen)}"))
    return [{"constraint": name, "detail": detail} for name, detail in found]


def tails_of(
    values: pd.Series,
    entry: Rebalance,
    snapshot: Snapshot,
    market: Market,
    optimizer: RobustOptimizer | None,
    benchmark: Benchmark | None,
) -> dict[str, float | None]:
    """More of :attr:`Decision.risk`: the CVaR and the tracking error, where the run has either."""
    returns, weights = _lookback(market, snapshot).fillna(0.0), values.astype(float) / entry.value
    parts = () if optimizer is None else (optimizer.objective, *optimizer.constraints)
    shares: dict[str, float] = {}
    if optimizer and (levels := [p.confidence for p in parts if isinstance(p, MaxCVaR | MinCVaR)]):
        box = optimizer.set_of(snapshot.returns_with(list(weights.index)))
        tails, x = Tails.of(box), weights.reindex(box.tickers, fill_value=0).to_numpy()
        shares["cvar"] = Tails(tails.scenarios).cvar(x, levels[0])
        shares["worst_cvar"] = tails.cvar(x, levels[0])
    trackers = [part for part in parts if isinstance(part, MinTrackingError)]
    if benchmark is not None and len(closes := benchmark.on(market).levels) > 1:
        trackers.append(MinTrackingError(closes.pct_change()))
    trackers += [MinTrackingError(part.weights) for part in parts if isinstance(part, Relative)]
    if trackers:
        with suppress(SolverError):  # the benchmark does not cover the lookback
            own = trackers[0]
            is_returns = isinstance(own.benchmark, pd.Series)
            own = own.for_returns(returns) if is_returns else own.for_rebalance(snapshot)
            year = periods_per_year(returns.index)
            shares["tracking_error"] = (own.paired.variance(weights) * year) ** 0.5
    return {**shares, **{f"{name}_amount": share * entry.value for name, share in shares.items()}}
