"""Orders as a person places them: sales first, in lots, with prices."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bt_robust.report.blocks import Section, table, words
from bt_robust.report.formatting import counted, money

TITLE = "Orders for the next open"
NONE = "No orders for the next open."


def orders_table(orders: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """A row for each order, from the rows of :func:`priced_orders`.

    Lots and terms get a column only where they add something.
    """
    rows = pd.DataFrame(sorted(orders, key=lambda row: (row["shares"] > 0, -abs(row["amount"]))))
    shown = pd.DataFrame({"order": rows["shares"].map(lambda n: "Buy" if n > 0 else "Sell")})
    shown["order"] += " " + rows["ticker"]
    if (rows["lots"] != rows["shares"]).any():
        shown["lots"] = rows["lots"].abs()
    shown["shares"], shown["last_close"] = rows["shares"].abs(), rows["listed_price"].map(_price)
    if rows["currency"].notna().any():
        shown["last_close"] += " " + rows["currency"]
    shown["amount"] = rows["amount"].abs()
    if "kind" in rows and (rows["kind"] != "Market").any():
        shown[["kind", "level"]] = rows[["kind", "level"]]
    return shown


def _price(price: float) -> str:
    """With cents if it has a fraction, and with more decimals only if it is small."""
    return (
        f"{price:,.0f}" if price % 1 == 0 else f"{price:,.2f}" if price >= 10 else f"{price:#.4g}"
    )


def orders_line(orders: Sequence[dict[str, Any]], currency: str | None = None) -> str:
    """How many orders there are, and for how much."""
    sides = {
        "sale": [-row["amount"] for row in orders if row["shares"] < 0],
        "purchase": [row["amount"] for row in orders if row["shares"] > 0],
    }
    parts = [
        f"{counted(len(amounts), side)} for {money(sum(amounts), currency)}"
        for side, amounts in sides.items()
        if amounts
    ]
    return f"For the next open: {' and '.join(parts)}, before costs." if parts else NONE


def orders_section(orders: Sequence[dict[str, Any]], currency: str | None = None) -> Section:
    """The report's section."""
    if not orders:
        return Section(TITLE, [words("There are none.")], link="Orders")
    key = "Amounts are at the last close, before costs. Your fills will be at other prices."
    if currency:
        key += f" Each close is in its listing's own currency, and amounts are in {currency}."
    if len({row["shares"] > 0 for row in orders}) > 1:
        key += " Place the sales first, since they pay for the purchases."
    return Section(TITLE, [table(orders_table(orders)), words(key)], link="Orders")
