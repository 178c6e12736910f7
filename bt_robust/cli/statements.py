"""What ``paper fill`` prints."""

from collections import Counter

import pandas as pd

from bt_robust.cli import terminal, views
from bt_robust.paper import FillReport
from bt_robust.serialization import fields_of


def show(report: FillReport, undone: bool) -> None:
    """What was booked, or in a dry run, how each row was read."""
    kinds = Counter(payment.kind for payment in report.payments)
    paid = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    done = "taken back" if undone else "booked"
    if not report.dry_run:
        terminal.say([f"Payments {done}: {paid}."] if paid else [])
        views.paper_fills(report, undone)
        return
    used = ", ".join(f"{role}={'+'.join(names)}" for role, names in report.columns.items())
    terminal.say([f"Columns: {used}", ""] if used else [])
    rows = [fields_of(row) for row in report.rows if row.kind != "other table"]
    if rows:
        cells = [{name: _cell(value) for name, value in row.items()} for row in rows]
        terminal.table("Rows", pd.DataFrame(cells).drop(columns="note"))
    terminal.say([f"Row {row['row']}: {row['note']}" for row in rows if row["note"]])
    if len(rows) < len(report.rows):
        terminal.say([f"{len(report.rows) - len(rows)} rows of other tables were passed over."])
    if report.refusal:
        terminal.say([f"Dry run: the file would be refused, and {report.refusal}."])
        return
    terminal.say(
        [
            f"Dry run: {len(report.booked)} fills and {len(report.payments)} payments would be "
            f"{done}, and {len(report.known)} fills are known. "
            f"The cash would be {report.cash:,.2f}."
        ]
    )


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
