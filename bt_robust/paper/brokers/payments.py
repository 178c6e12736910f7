"""Booking a statement's dividends, tax, fees, interest and transfers in place of simulated ones.

From the first statement's first row to the last statement's last row:

- The statement's dividends replace the simulated ones, on the day paid. Each also replaces the
  stock's last simulated dividend up to 90 days earlier. One listed net of tax is booked net.
- The statement's interest replaces that at the cash rate. Its first payment also replaces the 31
  days before it.
- The statement's transfers replace the monthly deposit and those entered by hand. Each also
  replaces one of the same amount up to 14 days away.

After the last row, the simulation goes on until the next statement. Payments up to the account's
first day are taken to be part of its opening cash.
"""

import datetime as dt
from collections import Counter
from dataclasses import replace

from bt_robust.inputs.statements.kinds import CASH
from bt_robust.inputs.statements.transactions import TRADES
from bt_robust.ledger.records import PLANNED, Fill, Flow, revive
from bt_robust.paper.brokers.statement import StatementRow
from bt_robust.paper.corrections import books
from bt_robust.paper.storage.store import Payment, Store
from bt_robust.serialization import plain

STATED = "statement"
"""The kind of a flow that a statement lists."""
DAY = dt.timedelta(days=1)
LATE = 14 * DAY
"""How far a transfer that was entered by hand may be from the statement's date for it."""
GAP = 35 * DAY
"""A longer time between two statements suggests that one is missing."""


def _payments_of(store: Store, rows: list[StatementRow], fills: list[Fill]) -> list[Payment]:
    """The rows' payments. Money for what the account does not hold has left it, as a transfer.

    What a trade's amount has beyond its fill, as from rounding or an exchange rate, is a fee.
    """
    found = []
    trades = [row for row in rows if row.kind in TRADES]
    for row, fill in zip(trades, store.prices.converted_fills(fills), strict=True):
        if row.amount is not None:
            rest = row.amount + fill.shares * fill.price + fill.fee
            found.append(Payment(fill.date, "fee", "", round(rest, 8)))
    for row in rows:
        if row.date and row.amount and row.kind in (*CASH, "other"):
            kind = "transfer" if row.kind == "other" else row.kind
            ticker = row.ticker if kind in ("dividend", "tax", "fee") else ""
            found.append(Payment(row.date, kind, ticker, round(row.amount, 6)))
    return [payment for payment in found if payment.amount]


def book(
    store: Store, rows: list[StatementRow], fills: list[Fill], undo: bool
) -> tuple[list[Payment], list[str]]:
    """Store the rows' new payments, or ``undo`` them. Gives those, and warnings.

    ``fills`` are the rows' trades as the account has them. The caller restates the books.
    """
    given, stored = Counter(_payments_of(store, rows, fills)), Counter(store.records("payments"))
    changed = given & stored if undo else given - stored
    kept = sorted((stored - changed if undo else stored + changed).elements(), key=lambda p: p.date)
    store.rewrite("payments", kept)
    own = [flow for flow in store.records("flows") if flow.kind != STATED]
    replaced = [revive(Flow, flow) for flow in store.get("replaced_flows") or []]
    span, warnings = store.stated_span, []
    if undo:
        span = (kept[0].date, kept[-1].date) if kept and span else None
        back = [f for f in replaced if not (span and span[0] - LATE <= f.date <= span[1] + LATE)]
        own, replaced = own + back, [flow for flow in replaced if flow not in back]
    elif any(row.kind in CASH for row in rows):
        dates = [row.date for row in rows if row.date and row.kind in (*TRADES, *CASH, "other")]
        first, last = min(dates), max(dates)
        start = store.setup.settings.start or first
        if min(row.date for row in rows if row.date) <= start + 7 * DAY:
            first = start + DAY  # the statement reaches back to the account's opening
        if span and (first > span[1] + GAP or last < span[0] - GAP):
            warnings.append(
                f"earlier statements cover {span[0]} to {span[1]}, and this one {first} to {last}; "
                "nothing is simulated between them, so import any statement of that time too"
            )
        gone = _superseded(own, [*changed.elements()], first, last, span)
        own, replaced = [*(Counter(own) - Counter(gone)).elements()], replaced + gone
        span = (min(first, span[0]), max(last, span[1])) if span else (first, last)
        warnings += [
            f"the statement replaces the transfer of {flow.amount:,.2f} after {flow.date}"
            for flow in gone
        ]
        _drop_paid_withdrawals(store, [*changed.elements()])
    else:
        warnings.append("the file lists no payment, so the simulated ones stay")
    store.stated_span = span
    store.put("replaced_flows", plain(replaced))
    books.replace_flows(store, own + [_flow(each) for each in kept if each.kind == "transfer"])
    return [*changed.elements()], warnings


def follow_run(store: Store, before: dt.date) -> bool:
    """Restate the bars after ``before``, if a statement had covered them. Says whether it had."""
    if (span := store.stated_span) is None or span[1] <= before:
        return False
    flows = store.records("flows")
    planned = [
        flow for flow in flows if flow.kind == PLANNED and span[0] <= flow.date + DAY <= span[1]
    ]
    store.put("replaced_flows", (store.get("replaced_flows") or []) + plain(planned))
    books.replace_flows(store, [flow for flow in flows if flow not in planned])
    books.restate(store)
    return True


def _flow(transfer: Payment) -> Flow:
    """A deposit comes before its day's trades, and a withdrawal after them."""
    return Flow(
        transfer.date - DAY if transfer.amount > 0 else transfer.date, transfer.amount, STATED
    )


def _superseded(
    own: list[Flow],
    new: list[Payment],
    first: dt.date,
    last: dt.date,
    span: tuple[dt.date, dt.date] | None,
) -> list[Flow]:
    """The account's own transfers that a statement from ``first`` to ``last`` takes the place of.

    These are all in the time that it newly covers, and any nearby that equal one of its own.
    """
    low, high = (min(first, span[0]), max(last, span[1])) if span else (first, last)
    free = [flow for flow in own if flow.date > dt.date.min]
    gone = []
    for payment in (each for each in new if each.kind == "transfer"):
        equal = [flow for flow in free if abs(flow.amount - payment.amount) < 0.005]
        inside = [flow for flow in equal if low <= flow.date + DAY <= high]
        near = inside or [flow for flow in equal if abs(flow.date - payment.date) <= LATE]
        if near:
            gone.append(nearest := min(near, key=lambda flow: abs(flow.date - payment.date)))
            free.remove(nearest)
    covered = [flow for flow in free if low <= flow.date + DAY <= high]
    return gone + [f for f in covered if not (span and span[0] <= f.date + DAY <= span[1])]


def _drop_paid_withdrawals(store: Store, new: list[Payment]) -> None:
    """Stop raising a withdrawal that the statement shows as paid."""
    if (state := store.state) is not None and state.owed:
        recent = (p for p in new if p.kind == "transfer" and p.date >= state.date - LATE)
        owed = Counter(state.owed) - Counter(-payment.amount for payment in recent)
        store.state = replace(state, owed=[*owed.elements()])
