"""The tables of numbers that a result exports, to CSV files and to a workbook alike."""

from typing import Any

import pandas as pd

from bt_robust.errors import SettingError
from bt_robust.report import account, decision
from bt_robust.report.account import Standing
from bt_robust.report.model import frontier_tables
from bt_robust.simulation import Decision


def tables_of(result: Any, model: bool) -> dict[str, pd.DataFrame]:
    """The result's own tables, any orders, and with ``model`` the frontier. Indexes are columns."""
    if not hasattr(result, "tables"):
        raise SettingError(f"a {type(result).__name__} has no tables to write")
    found = dict(result.tables())
    if isinstance(result, Standing):
        orders = _orders(result.status["order_list"])
        found = {"holdings": account.holdings_table(result), "open_orders": orders} | found
    elif isinstance(result, Decision):
        risk = pd.Series(result.risk, dtype=float).rename_axis("figure").to_frame("level")
        orders = _orders(decision.order_list(result))
        found |= {"orders": orders, "risk": risk, "estimates": result.estimates}
    if model:
        found |= frontier_tables(result.result if isinstance(result, Standing) else result)
    return {
        name: table.reset_index(allow_duplicates=True) if any(table.index.names) else table
        for name, table in found.items()
    }


def _orders(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=["ticker", "shares"])
