"""What a reader must know about an outlook: its warnings, and what its range leaves out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bt_robust.market import Market
from bt_robust.market.findings import SERIOUS
from bt_robust.research.outlooks.replay import ENDED
from bt_robust.research.outlooks.result import Question
from bt_robust.validate import listing

SHORT, STILL, HIGH = 60, 0.25, 0.12
"""A history of fewer months, a price unchanged in this share of months, a higher annual return."""


def without_history(market: Market, weights: pd.Series, tickers: list[str]) -> str:
    """The ``tickers``, each with its weight and the span of its prices."""
    parts = []
    for ticker in tickers:
        first, last = market.close[ticker].dropna().index[[0, -1]]
        until = f" to {last.date()}" if last < market.dates[-1] - ENDED else ""
        parts.append(f"{ticker} ({weights[ticker]:.1%}, prices from {first.date()}{until})")
    return ", ".join(parts)


def on_gaps(
    market: Market,
    weights: pd.Series,
    stand_ins: Mapping[str, str],
    months: pd.DataFrame,
    used: pd.DataFrame,
) -> list[str]:
    """Warnings that name each stock without prices in some ``months``, and say what was done."""
    lines = [
        f"{other} stands in for {without_history(market, weights, [ticker])} before its first price"
        for ticker, other in stand_ins.items()
    ]
    if absent := [t for t in weights.index if any(t in row for row in months["missing"])]:
        done = []
        if len(used) < len(months):
            done.append(f"The range uses only {len(used)} of the {len(months)} months")
        if filled := int((used["covered"] < 1).sum()):
            done.append(
                f"In {filled} of the range's {len(used)} months, the other holdings stand in for "
                f"up to {1 - used['covered'].min():.0%} of the weight"
            )
        lines.append(
            f"part of the history is missing for {without_history(market, weights, absent)}. "
            f"{'. '.join(done)}. Name a similar stock with --stand-ins {absent[0]}=TICKER"
        )
    ended = market.close[weights.index].loc[market.dates[-1] - ENDED :].isna().all()
    if ended.any():
        lines.append(f"valued at an old close, since prices end: {listing(ended.index[ended])}")
    return lines


def on_prices(market: Market, tickers: list[str], used: pd.DataFrame) -> list[str]:
    """Warnings on held stocks whose prices would make the range too wide or too narrow."""
    lines = []
    jumps = [f for f in market.findings if f.kind in SERIOUS and f.ticker in tickers]
    if jumps:
        lines.append(
            "the history has jumps or dividends that may be errors "
            f"({listing((f'{f.ticker} {f.date}' for f in jumps), 4)}); bt-robust check says why, "
            "and --actions corrects them"
        )
    close = market.listed.close[tickers].ffill(limit_area="inside")
    moves = close.loc[used["end"]].to_numpy() / close.loc[used["start"]].to_numpy() - 1
    still = (np.abs(moves) < 1e-12).sum(axis=0) > STILL * np.isfinite(moves).sum(axis=0)
    if still.any():
        lines.append(
            f"stale prices make the range too narrow: {listing(close.columns[still])} did not "
            f"move in over {STILL:.0%} of the months"
        )
    return lines


def on_history(returns: np.ndarray, annual_return: float, question: Question) -> list[str]:
    """Warnings on the months that the range is drawn from."""
    lines = []
    if wiped := int((returns <= -1).sum()):
        lines.append(
            f"these weights lost everything in {wiped} of {len(returns)} months. A path that draws "
            "such a month falls to zero, and any debt beyond that is not counted"
        )
    if len(returns) < max(SHORT, question.months):
        lines.append(
            f"the range rests on only {len(returns)} months of history, and looks "
            f"{question.months} months ahead; give longer prices if you can"
        )
    if annual_return > HIGH and question.annual_return is None:
        lines.append(
            f"the range is centred on the history's {annual_return:.1%} a year, which few "
            "portfolios keep up; --annual-return centres it on a figure of your own"
        )
    return lines


def left_out(
    market: Market, weights: pd.Series, question: Question, by_strategy: bool, too_early: list[str]
) -> list[str]:
    """What the range does not allow for. ``too_early`` are named dates that it does not draw on."""
    unseen = f" Those months begin too late for: {', '.join(too_early)}." if too_early else ""
    lines = [
        f"Crises unlike those in the months that it is drawn from.{unseen}",
        "Hindsight. Holdings that are chosen today have survived, and often did well, so their "
        "past flatters their future.",
        "Fees, taxes and rounding to lots.",
        "Changes of weight. The range restores today's weights every month, and invests deposits "
        "at those weights." + (" The strategy itself may trade otherwise." if by_strategy else ""),
    ]
    if not question.inflation:
        lines.append("Inflation. Give --inflation to see amounts in today's money.")
    if not market.dividends[weights.index].any(axis=None):
        lines.append("Dividends, unless the closes are adjusted for them. The prices list none.")
    if (weights < 0).any() or weights.sum() > 1 + 1e-9:
        lines.append("Borrowing fees, any interest above the cash rate, and margin calls.")
    return lines
