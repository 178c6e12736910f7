"""Tables as text for people, in the terminal and in the report alike."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.market import Market
from bt_robust.research import PooledComparison, Sweep
from bt_robust.research.comparison.result import by_strategy
from bt_robust.serialization import plain
from bt_robust.simulation.result import borrowing
from bt_robust.simulation.result.benchmark import AGAINST

_MONEY, LARGE = "{:,.2f}", 1e4
"""An amount of ``LARGE`` or more is shown without decimals, and so is the rest of its column."""
_KINDS = {
    _MONEY: "initial_cash net_deposits final_value cash capital_gain realised unrealised "
    "dividends fees fee min_cash value amount interest tax paid_in borrow_fees loan_interest cost",
    "{:.1%}": "total_return annual_return volatility max_drawdown months_up mean_within "
    "variance_within both_within money_weighted_return held held_low held_high limit_held "
    "mean_bound mean_beyond worst_beyond worst_loss alpha tracking_error depth risk_share "
    "return long_exposure short_exposure gross_exposure net_exposure worst_return "
    "worst_volatility first_share average_stock",
    "{:.2%}": "cvar mean_return weight now target after",
    "{:.2f}": "sharpe sortino turnover concentration deflated_sharpe difference low high "
    "joint_low joint_high score beta information_ratio up_capture down_capture mean_rank",
    "{:.3f}": "p_value kupiec_p",
}
FORMATS = {name: form for form, names in _KINDS.items() for name in names.split()}
TITLES = {
    "sharpe": "Sharpe",
    "sortino": "Sortino",
    "cvar": "CVaR 95%",
    "deflated_sharpe": "Deflated Sharpe",
    "turnover": "Annual turnover",
    "min_cash": "Lowest cash",
    "borrow_fees": "Borrowing fees",
    "loan_interest": "Interest on loans",
    "p_value": "p-value",
    "mean_return": "Mean monthly return",
    "money_weighted_return": "Money-weighted return",
    "risk_share": "Share of risk",
    "p5": "Low (5%)",
    "p95": "High (95%)",
    "goal_chance": "Chance of the goal",
    "loss_chance": "Chance of a loss",
    "run_out_chance": "Chance of running out",
    "after": "After orders",
    "unrealised": "Unrealised gain",
    "first_share": "First places",
    "mean_within": "Mean within the set",
    "variance_within": "Variance within the set",
    "wins": "First places",
    "held": "Bound held",
    "held_low": "Interval from",
    "held_high": "Interval to",
    "limit_held": "Limit held",
    "kupiec_p": "Kupiec p-value",
    "mean_beyond": "Mean loss beyond it",
    "worst_beyond": "Worst loss beyond it",
}
FIGURES = [
    *("final_value", "capital_gain", "dividends", "fees", "annual_return", "volatility"),
    *("sharpe", "sortino", "max_drawdown", "cvar", "turnover", "concentration"),
]
"""The keys of a summary that a comparison shows."""


def printable(text: Any) -> str:
    """Text with its control characters spelt out, so that a ticker cannot steer a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs") else char
        for char in str(text)
    )


def title(name: Any) -> str:
    """A column's heading."""
    return TITLES.get(name) or str(name).replace("_", " ").capitalize()


def counted(count: int, noun: str) -> str:
    """Such as "1 sale" or "2 sales"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def money(amount: float, currency: str | None = None) -> str:
    """An amount for a sentence. A large one has no decimals."""
    return f"{cell('amount', float(amount))} {currency or ''}".rstrip()


def cell(name: Any, value: Any, decimals: int | None = None) -> str:
    """A value of the named column."""
    value = plain(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return printable(value)
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    if name not in FORMATS:
        return f"{value:z,.0f}" if value % 1 == 0 else f"{value:,.7g}"
    large = FORMATS[name] == _MONEY and abs(value) >= LARGE
    return ("{:,.0f}" if large else FORMATS[name]).replace(":", ":z").format(value)


def _decimals(name: Any, column: pd.Series) -> int | None:
    amounts = FORMATS.get(name) == _MONEY and column.dtype.kind in "fiu"
    return 0 if amounts and column.abs().max() >= LARGE else None


def as_text(
    table: pd.DataFrame, decimals: int | None = None
) -> tuple[list[str], list[list[str]], int]:
    """A table's headings, its rows, and the number of leading columns that are labels."""
    named = table.index.nlevels if any(table.index.names) else 0
    flat = table.reset_index(allow_duplicates=True) if named else table
    places = [_decimals(*column) if decimals is None else decimals for column in flat.items()]
    places[:named] = [None] * named
    rows = [
        [cell(*each) for each in zip(flat.columns, row, places, strict=True)]
        for row in flat.astype(object).to_numpy()
    ]
    numeric = [dtype.kind in "fiu" for dtype in flat.dtypes]
    labels = max(named, int(np.argmax(numeric))) or len(numeric)
    theirs = set(table.columns) if table.columns.name else set()  # names of strategies or stocks
    headings = [printable(name if name in theirs else title(name)) for name in flat.columns]
    return headings, rows, labels


def sideways(summaries: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Figures down the side and strategies across the top, which fits a narrow screen."""
    rows = {title(key): [cell(key, value) for value in summaries[key]] for key in keys}
    table = pd.DataFrame.from_dict(rows, "index", columns=summaries.index)
    return table.rename_axis(index=" ", columns="strategy")


def figures_of(summaries: pd.DataFrame) -> list[str]:
    """``FIGURES``, with those on interest, deposits and borrowing where there were any."""
    keys = list(FIGURES)
    if summaries["interest"].any():
        keys.insert(keys.index("fees"), "interest")
    if summaries["net_deposits"].any():
        keys.insert(keys.index("volatility"), "money_weighted_return")
        keys.insert(0, "net_deposits")
    if summaries["short_exposure"].any() or (summaries["long_exposure"] > 1 + 1e-6).any():
        keys += borrowing.KEYS
    elif summaries["loan_interest"].any():
        keys.append("loan_interest")
    return keys


def loss_table(records: Mapping[str, Any]) -> pd.DataFrame:
    """The loss records of some strategies, :func:`sideways`."""
    table = by_strategy(records)
    keys = ["periods", "mean_bound", "held", "held_low", "held_high", "kupiec_p"]
    keys += ["limit_held"] if table["limit_held"].notna().any() else []
    return sideways(table, [*keys, "mean_beyond", "worst_beyond", "worst_loss"])


def benchmark_table(figures: Mapping[str, Any]) -> pd.DataFrame:
    """Some strategies' figures against a benchmark, :func:`sideways`."""
    return sideways(by_strategy(figures), list(AGAINST))


def pooled_table(result: PooledComparison) -> pd.DataFrame:
    """The means over the markets, :func:`sideways`."""
    return sideways(result.summary, list(result.summary))


def effects_table(effects: pd.DataFrame) -> pd.DataFrame:
    """What the sets changed, :func:`sideways`."""
    table = sideways(effects, list(effects))
    return table.rename(index={"Joint low": "Interval from", "Joint high": "Interval to"})


def sweep_table(sweep: Sweep, more: Sequence[str] = ()) -> pd.DataFrame:
    """The finished runs' main figures and any ``more``, from the highest Sharpe ratio down."""
    shown = ["annual_return", "sharpe", "max_drawdown", "turnover", "deflated_sharpe", *more]
    runs = sweep.summary.loc[list(sweep.results), shown]
    return runs.sort_values("sharpe", ascending=False, kind="stable")


def stocks_table(market: Market) -> pd.DataFrame:
    """Each stock's first and last date, its bars, and its last close."""
    close = market.listed.close
    return pd.DataFrame(
        {
            "first": close.apply(pd.Series.first_valid_index),
            "last": close.apply(pd.Series.last_valid_index),
            "bars": close.count(),
            "close": close.ffill().iloc[-1],
        }
    )
