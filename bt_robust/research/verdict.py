"""Plain words for what the statistics show, and no more."""

import math
from collections.abc import Collection

import pandas as pd

from bt_robust.research.evidence import MIN_RETURNS, Evidence, Ranking
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.losses import in_words as on_losses
from bt_robust.validate import listing

TOO_SHORT = f"With fewer than {MIN_RETURNS} returns, skill cannot be told from luck."
_SIMPLE = ("equal-weight", "fixed-weights", "buy-and-hold")


def on_one(result: BacktestResult) -> list[str]:
    """The verdict on a single run."""
    summary = result.summary
    if not len(result.returns):
        return [f"{result.name} has no returns yet."]
    change, costs = summary["total_return"], result.settings.costs
    paid = "after costs" if summary["fees"] or costs.slippage or costs.impact else "with no costs"
    lines = [
        f"{result.name} {'lost' if change < 0 else 'gained'} {abs(change):.1%} {paid} from "
        f"{summary['start']} to {result.returns.index[-1].date()}. Its maximum drawdown "
        f"was {abs(summary['max_drawdown']):.1%}."
    ]
    lines += on_losses(result.loss_record) + _on_benchmark(result)
    evidence = Evidence(result.excess_returns.to_frame(), summary["periods_per_year"])
    if not evidence.is_testable:
        return [*lines, TOO_SHORT]
    if not math.isnan(summary["sharpe"]):
        ratio, low, high = evidence.intervals.iloc[0]
        lines.append(
            f"Its Sharpe ratio was {ratio:.2f}, with a {evidence.confidence:.0%} interval of "
            f"{low:.2f} to {high:.2f}" + (", which includes zero." if low <= 0 <= high else ".")
        )
    if result.strategy.strategy not in _SIMPLE:
        lines.append("To see whether it beats simpler strategies, use compare.")
    return lines


def _on_benchmark(result: BacktestResult) -> list[str]:
    if (found := result.benchmark) is None or math.isnan(found["beta"]):
        return []
    change = found["total_return"]
    return [
        f"The benchmark, {found['name']}, {'lost' if change < 0 else 'gained'} {abs(change):.1%}. "
        f"Against it, beta was {found['beta']:.2f} and alpha {found['alpha']:.1%} a year."
    ]


def on_several(
    evidence: Ranking,
    baselines: list[str],
    twins: Collection[str] = (),
    ratio: str = "Sharpe ratio",
) -> list[str]:
    """The verdict on a comparison. Every claim rests on the intervals that hold jointly.

    Each strategy is set against the ``baselines``, but for the ``twins``.
    """
    if evidence.is_idle:
        return ["No winner can be named: nothing was traded."]
    idle = [name for name in evidence.sharpe.index if name not in evidence.ranked.index]
    lines = _on_ranked(evidence, [name for name in baselines if name not in idle], twins, ratio)
    return [*lines, f"Not ranked, for having stayed in cash: {_joined(idle)}."] if idle else lines


def _on_ranked(
    evidence: Ranking, baselines: list[str], twins: Collection[str], ratio: str
) -> list[str]:
    ratios, level = evidence.ranked, f"{evidence.confidence * 100:g}%"
    best = str(ratios.idxmax())
    highest = f"{best} had the highest {ratio}, {ratios[best]:.2f}"
    if len(ratios) == 1 and evidence.winner is None:
        return [f"{best} had a {ratio} of {ratios[best]:.2f}, with nothing to compare it to."]
    if not evidence.is_testable:
        return [f"No winner can be named. {highest}.", TOO_SHORT]
    if evidence.winner is not None:
        lines = [f"{highest}, and its lead over every other holds at {level} confidence."]
    else:
        close = [name for name in ratios.index if name not in (best, *evidence.beaten_by(best))]
        rivals = "each of the others" if len(close) == len(ratios) - 1 > 1 else _joined(close)
        rivals = rivals or "cash"
        lines = [
            f"No winner can be named at {level} confidence. {highest}, but its lead over "
            f"{rivals} may be luck."
        ]
    for name in ratios.index.difference([*baselines, *twins], sort=False) if baselines else ():
        above = [other for other in baselines if other in evidence.beaten_by(name)]
        below = [other for other in baselines if name in evidence.beaten_by(other)]
        level_with = [other for other in baselines if other not in (*above, *below)]
        parts = (
            ("clearly above", above),
            ("clearly below", below),
            ("not clearly different from", level_with),
        )
        claims = "; ".join(f"{verb} {_joined(names)}" for verb, names in parts if names)
        lines.append(f"{name}: {ratio} {ratios[name]:.2f}, {claims}.")
    return lines


def on_limits(records: pd.DataFrame) -> list[str]:
    """A sentence for each strategy with a loss limit, from a table of loss records."""
    limited = records.dropna(subset="limit_held") if len(records) else records
    return [
        f"{name} kept its loss within the limit in {row['limit_held']:.1%} of "
        f"{row['periods']:,.0f} periods, and lost {row['worst_loss']:.1%} in the worst."
        for name, row in limited.iterrows()
    ]


def _joined(names: list[str]) -> str:
    return f"{listing(names[:-1])} and {names[-1]}" if 1 < len(names) <= 8 else listing(names)
