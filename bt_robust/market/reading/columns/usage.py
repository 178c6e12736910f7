"""What each column of a table was taken for."""

from bt_robust.market.findings import ColumnUse, Finding
from bt_robust.market.reading.cells import Cells
from bt_robust.market.reading.columns.names import ADJUSTING, NUMERIC, PATTERNS, field_of
from bt_robust.market.reading.columns.roles import Layout


def column_use(cells: Cells, layout: Layout, notes: list[Finding]) -> ColumnUse:
    """The columns used and ignored. An ignored one that may carry an adjustment is a finding."""
    table = cells.table
    above = table.above or [""] * len(table.header)
    names = [" ".join(filter(None, pair)) for pair in zip(table.header, above, strict=False)]
    fields = {cells.date_column: "date"}
    for found in layout.stocks.values():
        fields |= {
            at: f for f, at in found.items() if f in (*NUMERIC, "ticker", "series", "currency")
        }
    ignored = [at for at, name in enumerate(names) if table.header[at] and at not in fields]
    complete = set(fields.values()) & set(ADJUSTING) or any(
        field_of(table.header[at]) == "adj_close" for at in fields
    )
    for at in () if complete or layout.wide else ignored:
        known = field_of(table.header[at])
        if known not in ("other", "ticker") and (
            known in ADJUSTING or PATTERNS["adjustment"].search(names[at])
        ):
            detail = f"{table.source}, column {names[at]}; --columns can say what it is"
            notes.append(Finding("unused-adjustment", "", "", detail))
    used = {names[at] or "(unnamed)": fields[at] for at in sorted(fields)}
    return ColumnUse(table.source, used, tuple(names[at] for at in ignored))
