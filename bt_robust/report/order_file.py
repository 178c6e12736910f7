"""Orders as a CSV file that becomes a file of fills once dates and prices are entered.

One file serves every month. Rows in which anything was entered stay as they are, and the other
rows are replaced by the new orders.
"""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bt_robust.errors import SettingError
from bt_robust.inputs.statements import COLUMNS
from bt_robust.ledger.state import OpenOrder
from bt_robust.report.csv_export import as_cell
from bt_robust.storage import write_whole

_WRITTEN = {"ticker", "shares", "kind", "level"}
"""The columns that an order fills. Any other cell was entered by the user."""


@dataclass(frozen=True)
class Entered:
    """The ``rows`` of a file of orders in which the user has entered something."""

    header: list[str] = field(default_factory=lambda: list(COLUMNS))
    rows: list[list[str]] = field(default_factory=list)
    delimiter: str = ","


def entered(path: Path) -> Entered:
    """What must be kept of a file, which a spreadsheet may have saved. Other files are refused."""
    if not path.exists():
        return Entered()
    try:
        text = path.read_text(encoding="utf-8-sig")
        for delimiter in ",;\t":
            header, *rows = [*csv.reader(io.StringIO(text), delimiter=delimiter)] or [COLUMNS]
            if header[: len(COLUMNS)] == COLUMNS:
                ours = {at for at, name in enumerate(header) if name in _WRITTEN}
                kept = [r for r in rows if any(c.strip() for i, c in enumerate(r) if i not in ours)]
                return Entered(header, kept, delimiter)
    except UnicodeDecodeError:
        raise SettingError(
            f"{path} exists and is not in UTF-8; save it so, or give --orders another name"
        ) from None
    except (OSError, csv.Error):
        pass
    raise SettingError(
        f"{path} exists and is no list of orders, whose columns are {', '.join(COLUMNS)}; give "
        "--orders another name"
    )


def write(orders: Sequence[OpenOrder], path: Path) -> str:
    """Write a row for each order, sales first, below the entered rows. Gives a line on what it did.

    An order that is no market order has its terms too.
    """
    old = entered(path)
    new = [
        {"ticker": as_cell(order.ticker), "shares": order.shares}
        | ({"kind": order.kind, "level": order.price} if order.kind != "Market" else {})
        for order in sorted(orders, key=lambda order: order.shares > 0)
        if order.shares
    ]
    header = [*old.header, *dict.fromkeys(k for row in new for k in row if k not in old.header)]
    numbers = (cell for row in old.rows for cell in row[2 : len(COLUMNS)])
    commas = old.delimiter == ";" and any(re.search(r",\d+$", cell) for cell in numbers)

    def cell(value: object) -> object:
        if not isinstance(value, float):
            return value
        return f"{value:.9f}".rstrip("0").rstrip(".").replace(".", "," if commas else ".")

    writer = csv.writer(text := io.StringIO(), delimiter=old.delimiter, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([*row, *[""] * (len(header) - len(row))] for row in old.rows)
    writer.writerows([cell(row.get(name)) for name in header] for row in new)
    write_whole(path, text.getvalue())
    kept = f", below the {len(old.rows)} rows that you entered" if old.rows else ""
    return f"Wrote {len(new)} orders to {path}{kept}"
