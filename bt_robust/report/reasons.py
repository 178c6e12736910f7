"""Why a rebalance chose its weights, in words."""

import pandas as pd

from bt_robust.allocation import LotSize, lot_of
from bt_robust.ledger.records import Rebalance
from bt_robust.market import Market
from bt_robust.simulation import Decision, StrategySpec
from bt_robust.validate import listing

LARGEST = 5
"""The number of holdings that get a sentence each."""

_RULES = {
    "equal-weight": "gives the same weight to every stock that it may buy",
    "risk-parity": "gives every stock the same share of the risk, so calmer stocks get more money",
    "buy-and-hold": "buys once, and then keeps what it holds",
    "fixed-weights": "aims at the weights that you gave it",
    "min-variance": "looks for the mix of stocks with the lowest volatility",
}
_AIMS = {
    "MinCVaR": "with the lowest mean loss on the worst bars of the lookback",
    "MinTrackingError": "that followed the benchmark most closely over the lookback",
}


def rule_lines(spec: StrategySpec) -> list[str]:
    """What the strategy does, if it is one of the simple rules."""
    rule = _RULES.get(spec.strategy) if isinstance(spec.strategy, str) else None
    if spec.strategy == "risk-parity" and spec.value("risk_budgets"):
        rule = "gives every stock the share of the risk that its budget sets"
    return [f"The strategy {rule}."] if rule else []


def choice_lines(entry: Rebalance, decision: Decision) -> list[str]:
    """What the strategy aims at, and what it saw in its largest holdings.

    The weights are those of ``entry``. The estimates are those of a ``decision`` on the same day.
    """
    lines, optimizer = rule_lines(decision.strategy), decision.optimizer
    if optimizer is None or entry.worst_mean is None:
        return lines
    if aim := _AIMS.get(type(optimizer.objective).__name__):
        return [f"The strategy looks for the mix of stocks {aim}."]
    if not lines and optimizer.objective is None:
        aversion = optimizer.risk_aversion
        lines = [f"The strategy weighs return against risk, at a risk aversion of {aversion:g}."]
    estimates = decision.estimates.dropna()
    weights = pd.Series(entry.targets, dtype=float).drop(entry.frozen, errors="ignore")
    largest = weights[weights.index.isin(estimates.index)].abs().nlargest(LARGEST).index
    for ticker in largest:
        mean, volatility = estimates.loc[ticker, ["estimated_return", "volatility"]]
        lines.append(
            f"{ticker} gets {weights[ticker]:.1%}. Its estimated return of {mean:z.1%} a year is "
            f"{_place(estimates['estimated_return'], ticker)} of {len(estimates)} stocks, and its "
            f"volatility of {volatility:.1%} is {_place(estimates['volatility'], ticker)}."
        )
    return lines


def _place(values: pd.Series, ticker: str) -> str:
    """Such as "the 2nd lowest", counted from the nearer end."""
    above, below = (values > values[ticker]).sum(), (values < values[ticker]).sum()
    rank, end = (above + 1, "highest") if above <= below else (below + 1, "lowest")
    suffix = (
        "th" if rank % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    )
    return f"the {end}" if rank == 1 else f"the {rank}{suffix} {end}"


def return_line(estimated: float, worst: float | None, spec: StrategySpec) -> str:
    """The annual estimated return, beside the worst case if the strategy has one."""
    line = f"The estimated return is {estimated:z.1%} a year"
    if worst is None or abs(worst - estimated) < 5e-4:
        line += "" if spec.lookback else ", from the whole history"
        line += (
            ". An estimate from the past is rough, and bt-robust outlook gives a range of outcomes."
        )
    else:
        line += (
            f", and {worst:z.1%} in the worst case that the strategy allows for. Both are long-run "
            "means, so a single year can be worse."
        )
    if spec.reads("forecasts") and getattr(spec.value("forecasts"), "is_relative", False):
        line += " Momentum forecasts are relative, so add the market's own return to them."
    return line


def targets_of(entry: Rebalance) -> dict[str, float]:
    """The strategy's own weights, before ``buy_only`` or ``turnover`` slowed the move to them."""
    return dict(entry.limits.get("wanted", entry.targets))


def too_small(entry: Rebalance, market: Market, lot_size: LotSize) -> list[str]:
    """The stocks that get no shares because their target is worth less than one lot."""
    close = market.last_close.loc[: pd.Timestamp(entry.date)].iloc[-1]
    return sorted(
        ticker
        for ticker, weight in targets_of(entry).items()
        if not entry.shares.get(ticker)
        and 0 < abs(weight) * entry.value < close[ticker] * lot_of(lot_size, ticker)
    )


def trading_lines(entry: Rebalance, market: Market, lot_size: LotSize) -> list[str]:
    """Why the orders stop short of the targets, and which stocks could not be bought."""
    lines = []
    if entry.limits.get("buy_only"):
        lines.append("The strategy only buys, so a weight above its target is not sold down.")
    elif "wanted" in entry.limits:
        lines.append("The limit on turnover allows only part of the move to the targets.")
    if drift := entry.limits.get("drift"):
        lines.append(f"Nothing is traded until a weight is {100 * drift:g} points off its target.")
    if small := too_small(entry, market, lot_size):
        lines.append(f"Too small a weight for one lot: {listing(small)}")
    left: dict[str, list[str]] = {}
    for ticker, why in entry.left_out.items():
        left.setdefault(why, []).append(ticker)
    return lines + [f"Left out, {why}: {listing(tickers, 30)}" for why, tickers in left.items()]
