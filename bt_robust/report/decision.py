"""A decision for people: what to buy, and why. The terminal, notebooks and the report share it."""

from typing import Any

import pandas as pd

from bt_robust.market import Market
from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, points, table, words
from bt_robust.report.formatting import cell, counted, money
from bt_robust.report.orders import orders_line, orders_section
from bt_robust.report.reasons import choice_lines, return_line, targets_of, too_small, trading_lines
from bt_robust.simulation import Decision
from bt_robust.simulation.priced_orders import priced_orders
from bt_robust.simulation.result.losses import MEANING

_RISKS = {
    "estimated_return": "Annual return, estimated",
    "worst_return": "Annual return, worst case",
    "volatility": "Annual volatility, estimated",
    "worst_volatility": "Annual volatility, worst case",
    "tracking_error": "Annual tracking error, estimated",
    "cvar": "CVaR of one bar, estimated",
    "worst_cvar": "CVaR of one bar, worst case",
    "loss_bound": "Loss bound until the next rebalance",
    "yearly_loss_bound": "Loss bound, scaled to a year",
}


def holdings_table(decision: Decision) -> pd.DataFrame:
    """Each stock's weight now, its target, and what is held after the orders, by target.

    Lots are shown unless they are shares.
    """
    entry, whole = decision.rebalance, decision.rebalance.value
    targets = pd.Series(targets_of(entry), dtype=float)
    targets = targets.drop(too_small(entry, _market(decision), decision.settings.lot_size))
    rows = decision.table.query("shares != 0 or trade != 0")
    rows = rows[["price", "lots", "shares", "trade", "value", "risk_share"]]
    rows = rows.reindex(rows.index.union(targets.index).rename("ticker"), fill_value=0)
    now = (rows["shares"] - rows["trade"]) * rows["price"] / whole
    rows = rows.assign(
        now=now, target=targets.reindex(rows.index, fill_value=0.0), after=rows["value"] / whole
    )
    columns = ["now", "target", "after", "lots", "shares", "value", "risk_share"]
    if not now.any():
        columns.remove("now")
    if (rows["lots"] == rows["shares"]).all():
        columns.remove("lots")
    return rows.sort_values("target", ascending=False, kind="stable")[columns]


def order_list(decision: Decision) -> list[dict[str, Any]]:
    """The orders, as :func:`orders_table` takes them."""
    traded = decision.table.query("trade != 0")["trade"]
    return priced_orders(traded.items(), _market(decision), decision.settings.lot_size)


def _market(decision: Decision) -> Market:
    assert decision.market is not None
    return decision.market


def risk_table(decision: Decision) -> pd.DataFrame:
    """:attr:`Decision.risk` and the loss bound, as shares of the account and in money."""
    risk = decision.risk | {
        "loss_bound": decision.loss_bound,
        "loss_bound_amount": decision.loss_amount,
    }
    rows = {
        label: (f"{risk[name]:z.1%}", cell("amount", risk[f"{name}_amount"]))
        for name, label in _RISKS.items()
        if pd.notna(risk.get(name))
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["share", "in_money"]).rename_axis(" ")


def headline(decision: Decision) -> list[str]:
    """The account's value, and the orders with their costs."""
    entry, currency = decision.rebalance, _market(decision).currency
    orders = orders_line(order_list(decision), currency)
    if entry.orders:
        orders += f" The costs are {money(decision.fees, currency)}."
    return [
        f"The account is worth {money(entry.value, currency)} at the close of {entry.date}.",
        f"{orders} Cash left: {money(decision.cash, currency)}.",
    ]


def risk_lines(decision: Decision) -> list[str]:
    """The estimated return beside the worst case, and the loss bound."""
    entry, record, risk = decision.rebalance, decision.loss_record, decision.risk
    tested = counted(record["periods"], "past period") if record else "no period"
    bound = money(decision.loss_amount, _market(decision).currency)
    lines = [
        f"Loss bound: {bound} ({decision.loss_bound:.1%}) until the next rebalance, at "
        f"{100 * (entry.loss_confidence or 0):g}% confidence, calibrated on {tested}."
    ]
    if pd.notna(estimated := risk.get("estimated_return")):
        lines.insert(0, return_line(estimated or 0.0, risk["worst_return"], decision.strategy))
    return lines


def reasons(decision: Decision) -> list[str]:
    """What the strategy saw, the limits that bind, and the stocks that are not bought."""
    entry = decision.rebalance
    lines = choice_lines(entry, decision)
    lines += [f"A limit shapes the weights: {each['detail']}" for each in decision.binding]
    if decision.optimizer is not None and not decision.binding:
        lines.append("No constraint binds.")
    lines += trading_lines(entry, _market(decision), decision.settings.lot_size)
    if entry.objective is not None:
        proof = "the best that was found" if entry.status == "local" else "proven optimal"
        lines.append(f"Worst-case objective: {entry.objective:.6f} a bar, {proof}.")
    return lines


def shares_chart(decision: Decision) -> charts.Figure:
    """Each of the largest holdings' share of the account, and of the risk."""
    rows = holdings_table(decision).query("shares != 0").head(charts.MOST_BARS)
    shares = {
        "Of the account": rows["after"],
        "Of the risk": rows["risk_share"],
    }
    return charts.bars(pd.DataFrame(shares), "Share")


def of_decision(decision: Decision) -> list[Section]:
    """The report's sections."""
    key = words(
        "Targets are the weights before rounding to lots. Shares and values are those after the "
        "orders. A stock's share of the risk is its part of the variance over the lookback."
    )
    scaled = words(
        f"{MEANING} The bound for a year is scaled by the square root of time, and is not tested."
    )
    risk = [*map(words, risk_lines(decision)), table(risk_table(decision)), scaled]
    return [
        Section("What to hold", [table(holdings_table(decision)), key], link="Holdings"),
        orders_section(order_list(decision), _market(decision).currency),
        Section("Why", [points(reasons(decision))]),
        Section("Return and risk", [*risk, chart(shares_chart(decision))], link="Risk"),
    ]
