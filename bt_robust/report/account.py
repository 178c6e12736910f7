"""A paper account for people: warnings, value, holdings against targets, orders, and why."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bt_robust.errors import BtRobustError
from bt_robust.ledger.records import Rebalance
from bt_robust.report import reasons, sections
from bt_robust.report.blocks import Section, points, table, words
from bt_robust.report.formatting import money
from bt_robust.report.orders import orders_line, orders_section
from bt_robust.research import verdict
from bt_robust.simulation import BacktestResult
from bt_robust.simulation.decision.decide import decision_of
from bt_robust.validate import listing

_ROUTINE = re.compile(
    r"could never be bought|orders: |nothing was traded$|paid out as delisted|"
    r"\d+ (rebalances were adjusted|of \d+ solutions|rights or bonus|corrections by)"
)
"""Warnings about the account's past that ask nothing of its owner today. All others are serious."""


@dataclass(frozen=True)
class Standing:
    """An account's record, and what its ``status`` has besides, such as the open orders."""

    result: BacktestResult
    status: dict[str, Any]

    @property
    def rebalance(self) -> Rebalance | None:
        """The last rebalance that set targets."""
        entries = reversed(self.result.ledger.rebalances)
        return next((entry for entry in entries if entry.status != "skipped"), None)

    @property
    def serious(self) -> list[str]:
        """The warnings to read before placing an order, with the last rebalance's own."""
        lines = [line for line in self.result.warnings if not _ROUTINE.match(line)]
        for entry in self.result.ledger.rebalances[-1:]:
            if entry.note and not any(entry.note in line for line in lines):
                lines.append(f"on {entry.date}, {entry.note}")
        return lines

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        return self.result.tables()


def headline(account: Standing) -> list[str]:
    """The value and the gain, and then the orders."""
    result, currency = account.result, account.result.market.currency
    cash = money(result.cash, currency)
    if result.end is None:
        return [f"The account has {cash} in cash, and starts with its first paper run."]
    paid = result.initial_cash + result.net_deposits
    gain = result.final_value - paid
    value = (
        f"The account is worth {money(result.final_value, currency)} at the close of {result.end}, "
        f"with {cash} in cash. That is {money(abs(gain), currency)} "
        f"{'less' if gain < -0.005 else 'more'} than the net {money(paid, currency)} paid in."
    )
    return [value, orders_line(account.status["order_list"], currency)]


def holdings_table(account: Standing) -> pd.DataFrame:
    """Each holding's weight now, its target, and its weight once the orders fill. Cash is last."""
    result, entry = account.result, account.rebalance
    orders = pd.DataFrame(account.status["order_list"], columns=["ticker", "amount"])
    coming = orders.groupby("ticker")["amount"].sum().astype(float)
    columns = {
        "target": pd.Series(reasons.targets_of(entry) if entry else {}, dtype=float),
        "coming": coming,
        "shares": pd.Series(account.status["holdings"], dtype=float),
    }
    rows = pd.DataFrame(columns).fillna(0.0)
    rows = rows.join(result.by_stock[["value", "unrealised"]]).astype(float).fillna(0.0)
    rows = rows.sort_values(["target", "value"], ascending=False)
    cash = {"target": 1 - rows["target"].sum(), "coming": -coming.sum(), "value": result.cash}
    rows = pd.concat([rows, pd.DataFrame(cash, ["(cash)"])]).rename_axis("ticker")
    if result.end is None:  # nothing has been valued yet
        return rows[["shares"]].iloc[:-1]
    whole = result.final_value or float("nan")
    rows = rows.assign(now=rows["value"] / whole, after=(rows["value"] + rows["coming"]) / whole)
    weights = ["now", *(["target"] if entry else []), *(["after"] if len(coming) else [])]
    return rows[[*weights, "shares", "value", "unrealised"]]


def why(account: Standing, model: bool) -> list[str]:
    """The last rebalance in words. With ``model``, the strategy is run again for its estimates."""
    if (entry := account.rebalance) is None:
        return []
    result, lines = account.result, [f"The targets were set at the close of {entry.date}."]
    if any((change["date"] or "") >= str(entry.date) for change in account.status["changes"]):
        lines.append("The settings have changed since then, and count from the next rebalance.")
    elif model and entry.worst_mean is not None:
        lines += _estimates(result, entry)
    else:
        lines += reasons.rule_lines(result.strategy)
        lines.append("For a range of future values, give the account's file to bt-robust outlook.")
    if entry.loss_bound and entry.loss_confidence:
        bound = money(entry.loss_bound * entry.value, result.market.currency)
        lines.append(
            f"The loss bound until the next rebalance is {bound} ({entry.loss_bound:.1%}), at "
            f"{100 * entry.loss_confidence:g}% confidence."
        )
    if entry.frozen:
        lines.append(f"Kept, since they could not be traded: {listing(entry.frozen)}")
    return lines + reasons.trading_lines(entry, result.market, result.settings.lot_size)


def _estimates(result: BacktestResult, entry: Rebalance) -> list[str]:
    settings = result.settings.changed(cash=entry.value)
    try:
        decision = decision_of(result.market, result.strategy, settings, entry.date, {}, False)
    except BtRobustError as error:
        return [f"The estimates of that day cannot be shown: {error}"]
    means = decision.estimates["estimated_return"].reindex(list(entry.targets))
    interest = (decision.snapshot.cash_rate or 0.0) * max(1 - sum(entry.targets.values()), 0)
    estimated = interest + sum(weight * means[ticker] for ticker, weight in entry.targets.items())
    year = decision.snapshot.periods_per_year
    worst = interest + (entry.worst_mean or 0.0) * year
    lines = reasons.choice_lines(entry, decision)
    if entry.targets and means.notna().all():
        lines.append(reasons.return_line(estimated, worst, result.strategy))
    return lines


def of_account(account: Standing, model: bool) -> list[Section]:
    """The report's sections: the present first, and then the record as for a backtest."""
    result, status = account.result, account.status
    currency, held = result.market.currency, holdings_table(account)
    key = words(
        "Weights are shares of the account's value. Prices move and lots are whole, so weights "
        "seldom equal their targets."
    )
    orders = orders_section(status["order_list"], currency)
    if status["owed"]:
        owed = money(status["owed"], currency)
        orders.blocks.append(words(f"A withdrawal of {owed} waits for the sales that raise it."))
    blocks = [table(held), key] if len(held) else [words("Nothing is held.")]
    found = [Section("Holdings against targets", blocks, link="Holdings"), orders]
    if lines := why(account, model):
        found.append(Section("Why", [points(lines)]))
    if len(result.returns):
        record = [words(line) for line in verdict.on_one(result)]
        found.append(Section("The record so far", record, link="Record"))
    return found + sections.of_backtest(result, model)
