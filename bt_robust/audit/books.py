"""The identities that a ledger must meet. A broken one raises :class:`AuditError`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bt_robust.audit.replay import NOISE, Replay, fail
from bt_robust.market import Market

if TYPE_CHECKING:
    from bt_robust.allocation import Costs
    from bt_robust.ledger.records import Ledger


def check_sums(ledger: "Ledger", market: Market, cash: float) -> None:
    """Check that each day's cash and value follow from the records and the closes."""
    if ledger.count("days"):
        replay = Replay(ledger, market, cash, {})
        _check_days(replay, sum(_worth(held, close) for _, held, close in replay.blocks()))


def check_books(
    ledger: "Ledger",
    market: Market,
    cash: float,
    shares: Mapping[str, float] | None = None,
    *,
    costs: "Costs | None" = None,
    borrows: bool = False,
    simulated: bool = True,
    dividends: bool = False,
) -> None:
    """Check a ledger that begins with ``cash`` and ``shares`` against the market it was run on.

    Besides :func:`check_sums`, each of the market's splits is booked. No holding is short and no
    cash is negative, unless the ledger allows that or the account ``borrows``. If it was
    ``simulated``, and not run at a broker, each fill is on a bar with trades. Then, or if the
    broker pays ``dividends``, those are booked too. With ``costs``, simulated fills also have their
    fee, and a price and a size that the bar allows, and dividends their tax.
    """
    if not ledger.count("days"):
        return
    replay, worth = Replay(ledger, market, cash, shares or {}), 0
    for cols, held, close in replay.blocks():
        worth += _worth(held, close)
        if not ledger.may_short and held.min() < -NOISE * max(1, 1e-6 * held.max()):
            day, at = np.unravel_index(held.argmin(), held.shape)
            fail(replay.date(day), f"{market.tickers[cols[at]]} is held short")
        _check_actions(replay, cols, held, close, simulated or dividends)
    _check_days(replay, worth)
    if simulated:
        borrows = borrows or ledger.on_margin
        if not borrows and (balances := ledger.column("days", "cash")).min() < -0.005:
            low = ledger.days[balances.argmin()]
            fail(low.date, f"the cash is negative ({low.cash:,.2f})")
        _check_fills(replay, costs)
        if costs is not None:
            _check_taxes(replay, costs)


def check_gains(summary: Mapping[str, Any], ledger: "Ledger") -> None:
    """Check that the change in value, less deposits, is gains, dividends and interest less fees."""
    change = summary["final_value"] - summary["initial_cash"] - summary["net_deposits"]
    earned = summary["capital_gain"] + summary["dividends"] + summary["interest"] - summary["fees"]
    largest = np.abs(ledger.column("days", "value")).max(initial=0)
    if not abs(change - earned) <= 0.005 + 1e-9 * max(largest, summary["initial_cash"]):
        fail(summary["end"], f"the value changed by {change:,.2f}, and the gains are {earned:,.2f}")


def _worth(held: np.ndarray, close: np.ndarray) -> np.ndarray:
    if np.isnan(close[0]).any():  # a close is unknown only before a stock's first
        close = np.where(held != 0, close, 0)
    return np.einsum("ij,ij->i", held, close)  # type: ignore[no-any-return]


def _check_days(replay: Replay, worth: np.ndarray | int) -> None:
    ledger = replay.ledger
    allowed = 0.001 + 1e-11 * (replay.throughput + np.abs(worth))
    cause = (
        "fills, corporate actions, interest and transfers (a strategy moves cash only by add_cash)"
    )
    for name, expected, source in (
        ("cash", replay.cash, cause),
        ("value", replay.cash + worth, "cash, holdings and closes"),
    ):
        stated = ledger.column("days", name)
        if not (fits := np.abs(stated - expected) <= allowed).all():
            at = fits.argmin()
            fail(
                ledger.days[at].date,
                f"the {name} is {stated[at]:,.2f}, and {expected[at]:,.2f} by the {source}",
            )


def _check_actions(
    replay: Replay, cols: np.ndarray, held: np.ndarray, close: np.ndarray, dividends: bool
) -> None:
    """Each action on a stock held overnight is booked once, in full, and no other is."""
    market, actions = replay.market, replay.actions
    booked: dict[tuple[int, int, str], int] = {}
    for at in np.isin(actions.col, cols).nonzero()[0].tolist():
        if actions.records[at].kind == "correction":  # each of a day's fills may have one
            continue
        key = (
            int(actions.day[at]),
            int(cols.searchsorted(actions.col[at])),
            actions.records[at].kind,
        )
        if booked.setdefault(key, at) != at:
            fail(replay.date(key[0]), f"{actions.records[at]} is booked twice")
    tables = {"split": market.splits, "rights": market.rights, "dividend": market.dividends}
    due: dict[tuple[int, int], dict[str, float]] = {key[:2]: {} for key in booked}
    for kind in tables if dividends else ("split", "rights"):
        values = tables[kind].to_numpy()
        acts = (values[:, cols[0] : cols[-1] + 1] != float(kind != "dividend")).T[cols - cols[0]]
        for cell in np.flatnonzero(acts).tolist():
            at, row = divmod(cell, len(values))
            if replay.rows[0] <= row <= replay.rows[-1]:
                day = int(replay.rows.searchsorted(row))
                due.setdefault((day, at), {})[kind] = values[row, cols[at]]

    rates = market.rates.to_numpy() if market.currency else None
    for (day, at), amounts in sorted(due.items()):
        shares = held[day - 1, at] if day else replay.opening[cols[at]]
        price = close[day - 1, at] if day else np.nan
        if rates is not None and day:
            price *= rates[replay.rows[day], cols[at]] / rates[replay.rows[day - 1], cols[at]]
        for kind in (*tables, "delisting"):
            amount, index = amounts.get(kind), booked.get((day, at, kind))
            if index is None:
                if amount is not None and abs(shares) > NOISE:
                    fail(replay.date(day), f"a {kind} of {market.tickers[cols[at]]} is not booked")
                continue
            after, paid = replay.after[index], replay.paid[index]
            if kind == "delisting":
                right = after == 0 and paid * shares >= 0
            elif amount is None:
                right = False
            elif kind == "dividend":
                right = _near(after, shares) and _near(paid, shares * amount)
            else:
                odd, price = shares * amount - after, price / amount
                noise = NOISE + 1e-7 * abs(after)
                small = -noise < odd * np.sign(shares) < 1 + noise
                right = small and not abs(paid / price - odd) > noise
            if not (right and _near(replay.before[index], shares)):
                fail(
                    replay.date(day),
                    f"{actions.records[index]} does not fit the market or the holding",
                )
            shares = after


def _near(one: float, other: float) -> bool:
    return abs(one - other) <= NOISE + 1e-9 * abs(other)


def _check_taxes(replay: Replay, costs: "Costs") -> None:
    taxed = np.array([record.kind == "dividend" for record in replay.actions.records], dtype=bool)
    tax = taxed * costs.dividend_tax * np.maximum(replay.paid, 0)
    foreign = taxed * replay.market.foreign[replay.actions.col]
    tax += foreign * costs.conversion * np.abs(replay.paid - tax)
    replay.actions.require(np.abs(replay.tax - tax) <= NOISE + 1e-9 * tax, "has the wrong tax")


def _check_fills(replay: Replay, costs: "Costs | None") -> None:
    fills, market, shares, price = replay.fills, replay.market, replay.shares, replay.price
    tables = (market.open, market.close, market.volume)
    opens, close, volume = (table.to_numpy()[fills.row, fills.col] for table in tables)
    fills.require((close > 0) & (volume != 0), "is on a bar without trades")
    fills.require((price > 0) & (shares != 0), "has no price or no shares")
    if costs is None:
        return
    worth, buying = np.abs(shares) * price, shares > 0
    fee = np.maximum(np.where(buying, costs.buy, costs.sell) * worth, costs.minimum)
    fee += (~buying * costs.sales_tax + market.foreign[fills.col] * costs.conversion) * worth
    fills.require(np.abs(replay.fee - fee) <= NOISE + 1e-9 * fee, "has the wrong fee")
    side = np.where(buying, 1, -1)
    worse = side * (price / (np.array([opens, close]) * (1 + side * costs.slippage)) - 1)
    priced = (worse > -1e-9) & (worse < (1.0 if costs.impact else 1e-9))
    fills.require(priced.any(axis=0), "is at neither the open nor the close, after slippage")
    if (cap := costs.volume_cap or costs.volume_limit) and not np.isnan(volume).all():
        _, bar = np.unique(fills.row * len(market.tickers) + fills.col, return_inverse=True)
        taken = np.bincount(bar, np.abs(shares))[bar]
        fills.require(~(taken > cap * volume + NOISE), "is beyond the limit on volume")
