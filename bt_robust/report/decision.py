"""A decision for people: what to buy, and why. The terminal, notebooks and the report share it."""

import pandas as pd

from bt_robust.report import charts
from bt_robust.report.blocks import Section, chart, points, table, words
from bt_robust.report.formatting import cell
from bt_robust.simulation import Decision
from bt_robust.simulation.result.losses import MEANING
from bt_robust.validate import listing

_RISKS = {
    "volatility": "Volatility a year, over the lookback",
    "worst_volatility": "Volatility a year, worst case",
    "worst_return": "Mean return a year, worst case",
    "loss_bound": "Loss bound until the next rebalance",
    "yearly_loss_bound": "The same, scaled to a year",
}


def holdings_table(decision: Decision) -> pd.DataFrame:
    """The stocks that are held or traded, by weight. Lots are shown unless they are shares."""
    rows = decision.table.query("shares != 0 or trade != 0")
    columns = ["weight", "price", "lots", "shares", "value", "trade", "risk_share"]
    if (rows["lots"] == rows["shares"]).all():
        columns.remove("lots")
    return rows.sort_values("weight", ascending=False, kind="stable")[columns]


def risk_table(decision: Decision) -> pd.DataFrame:
    """:attr:`Decision.risk` and the loss bound, as shares of the account and in money."""
    risk = decision.risk | {
        "loss_bound": decision.loss_bound,
        "loss_bound_amount": decision.loss_amount,
    }
    rows = {
        label: (f"{risk[name]:z.1%}", cell("amount", risk[f"{name}_amount"]))
        for name, label in _RISKS.items()
        if risk.get(name) is not None
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["share", "in_money"]).rename_axis(" ")


def headline(decision: Decision) -> list[str]:
    """The cash and the loss bound."""
    entry, record = decision.rebalance, decision.loss_record
    tested = f"{record['periods']} past periods" if record else "no period"
    return [
        f"Cash left: {decision.cash:,.2f}, after {decision.fees:,.2f} in costs",
        f"Loss bound: {decision.loss_amount:,.2f} ({decision.loss_bound:.1%}) until the next "
        f"rebalance, at {100 * (entry.loss_confidence or 0):g}% confidence, calibrated on {tested}",
    ]


def reasons(decision: Decision) -> list[str]:
    """The limits that bind, and the stocks that are not bought."""
    entry = decision.rebalance
    lines = [f"Binding ({each['constraint']}): {each['detail']}" for each in decision.binding]
    lines = lines or ["No constraint binds."]
    if entry.objective is not None:
        lines.append(f"Worst-case objective: {entry.objective:.6f} ({entry.status})")
    if len(small := decision.table.query("shares == 0 and weight > 0")):
        lines.append(f"Too small a weight for one lot: {listing(small.index)}")
    left: dict[str, list[str]] = {}
    for ticker, why in entry.left_out.items():
        left.setdefault(why, []).append(ticker)
    return lines + [f"Left out, {why}: {listing(tickers, 30)}" for why, tickers in left.items()]


def shares_chart(decision: Decision) -> charts.Figure:
    """Each of the largest holdings' share of the account, and of the risk."""
    rows = holdings_table(decision).query("shares > 0").head(charts.MOST_BARS)
    shares = {
        "Of the account": rows["value"] / decision.rebalance.value,
        "Of the risk": rows["risk_share"],
    }
    return charts.bars(pd.DataFrame(shares), "Share")


def of_decision(decision: Decision) -> list[Section]:
    """The report's sections."""
    key = words(
        "Weights are targets, before rounding to lots. A trade is in shares, and negative for a "
        "sale. A stock's share of the risk is its part of the variance over the lookback."
    )
    scaled = words(
        f"{MEANING} Its yearly form grows with the square root of time, and is untested."
    )
    what = [chart(shares_chart(decision)), table(holdings_table(decision)), key]
    return [
        Section("What to hold", what, link="Holdings"),
        Section("Risk", [table(risk_table(decision)), scaled]),
        Section("Why", [points(reasons(decision))]),
    ]
