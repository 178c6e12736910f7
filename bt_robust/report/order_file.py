"""Orders as a CSV file that becomes a file of fills once dates and prices are entered."""

import csv
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bt_robust.inputs.statements import COLUMNS
from bt_robust.ledger.state import OpenOrder
from bt_robust.report.csv_export import as_cell
from bt_robust.storage import write_whole


def write(orders: Sequence[OpenOrder], path: Path) -> None:
    """A row for each order, sales first. One that is no market order has its terms too."""
    rows = [
        {"ticker": as_cell(order.ticker), "shares": order.shares}
        | ({"kind": order.kind, "level": order.price} if order.kind != "Market" else {})
        for order in sorted(orders, key=lambda order: order.shares > 0)
        if order.shares
    ]
    columns = list(dict.fromkeys([*COLUMNS, *(name for row in rows for name in row)]))
    table = pd.DataFrame(rows, columns=columns, dtype=object)
    write_whole(path, table.to_csv(index=False, lineterminator="\n"))


def is_blank(path: Path) -> bool:
    """Whether a file is such a list with nothing entered, so that replacing it loses nothing."""
    try:
        header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    except (OSError, ValueError, csv.Error):
        return False
    return header[: len(COLUMNS)] == COLUMNS and not any(any([*r[:1], *r[3:5]]) for r in rows)
