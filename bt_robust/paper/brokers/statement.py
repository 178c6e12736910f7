"""A statement's rows in an account's terms: its tickers, its currency and its first day."""

import datetime as dt
import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from bt_robust.allocation.shares import tidy
from bt_robust.inputs.statements import Entry, Statement
from bt_robust.inputs.statements.amounts import same_currency
from bt_robust.inputs.statements.kinds import CASH
from bt_robust.inputs.statements.names import NOT_HELD, ticker_for
from bt_robust.inputs.statements.sheet import RowError
from bt_robust.inputs.statements.transactions import REFUSED, TRADES
from bt_robust.ledger.records import Fill
from bt_robust.market import Market
from bt_robust.market.currencies import whole
from bt_robust.simulation import Settings
from bt_robust.validate import listing

NEAR = 0.15
"""A price this near to the close is in the close's unit."""
_UNLISTED = ("note", "unfilled", "total", "detail")


@dataclass(frozen=True)
class StatementRow:
    """How one row of a file was read. What it lacks is None.

    ``shares`` are negative for a sale, and the ``price`` is the listing's own. The ``fee`` and the
    ``amount``, which is the signed change in the cash, are in the account's currency.
    """

    row: int
    kind: str
    date: dt.date | None = None
    ticker: str = ""
    shares: float | None = None
    price: float | None = None
    fee: float | None = None
    amount: float | None = None
    note: str = ""

    def fill(self) -> Fill:
        """A trade as a fill. A fee that the file does not give is NaN."""
        assert self.date is not None
        fee = math.nan if self.fee is None else self.fee
        return Fill(self.date, self.ticker, self.shares or 0, self.price or 0.0, fee)


@dataclass(frozen=True)
class Terms:
    """What the user asks of an import. Rows in ``skip`` or before ``since`` are passed over."""

    mapped: Mapping[str, str]
    book_cash: bool = False
    since: dt.date | None = None
    skip: Collection[int] = ()


def rows_of(
    statement: Statement, terms: Terms, market: Market, settings: Settings
) -> list[StatementRow]:
    """Each entry as a row of the account. One that it cannot take is refused, with the reason."""
    entries = [
        replace(entry, kind="skipped", note="")
        if entry.row in terms.skip or (entry.date or dt.date.max) < (terms.since or dt.date.min)
        else entry
        for entry in statement.entries
    ]
    return _Fitting(entries, terms, market, settings).rows()


def notices_of(rows: list[StatementRow], book_cash: bool) -> list[str]:
    """What was passed over, by kind, and what was read with a remark."""
    booked = (*TRADES, *(CASH if book_cash else ()), REFUSED)
    counts = Counter(row.kind for row in rows if row.kind not in (*booked, *_UNLISTED))
    lines = []
    if counts:
        hint = "; --book-cash books the payments among them" if counts.keys() & CASH else ""
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        lines.append(f"rows that were passed over: {kinds}{hint}")
    if moves := [str(row.row) for row in rows if row.kind == "corporate action"]:
        lines.append(
            f"shares came or went without a trade in row {listing(moves)}; only the splits and "
            "other actions in the prices are booked, so compare the holdings with the broker's"
        )
    remarks: dict[str, list[str]] = {}
    for row in rows:
        if row.kind in TRADES and row.note:
            remarks.setdefault(row.note, []).append(str(row.row))
    return lines + [f"in row {listing(numbers)}, {note}" for note, numbers in remarks.items()]


class _Fitting:
    """Brings entries to the tickers and the currency of an account."""

    def __init__(
        self, entries: list[Entry], terms: Terms, market: Market, settings: Settings
    ) -> None:
        self.entries, self.terms, self.market, self.settings = entries, terms, market, settings
        names = {entry.names for entry in entries}
        self.tickers = {each: ticker_for(each, market.tickers, terms.mapped) for each in names}
        own = [e for e in entries if e.kind in TRADES and self.tickers[e.names] in market.close]
        paid = [e.cash_currency for e in entries if e.kind in CASH and terms.book_cash]
        self.usual = _commonest([_major(entry.currency) for entry in own]) or _commonest(paid)
        """The currency of the prices, where they do not state theirs."""

    def rows(self) -> list[StatementRow]:
        found = []
        for entry in self.entries:
            ticker = self.tickers[entry.names]
            amount = _or_none(entry.amount)
            row = StatementRow(
                entry.row, entry.kind, entry.date, ticker, amount=amount, note=entry.note
            )
            try:
                found.append(self._fitted(entry, row))
            except RowError as error:
                found.append(replace(row, kind=REFUSED, note=str(error)))
        return found

    def _fitted(self, entry: Entry, row: StatementRow) -> StatementRow:
        held = row.ticker in self.market.close
        if entry.kind in (*TRADES, "dividend", "tax", REFUSED) and row.ticker == NOT_HELD:
            row = replace(row, kind="other", ticker=entry.names[0], note="")
        elif entry.kind in TRADES and entry.money_fund and not held:
            row = replace(row, kind="internal")
        elif entry.kind == "dividend" and entry.money_fund and not held:
            row = replace(row, kind="interest")
        if row.kind in TRADES:
            return self._trade(entry, row)
        if row.kind != REFUSED and not held and row.kind not in ("other", "dividend"):
            row = replace(row, ticker="")
        if self.terms.book_cash and row.kind in (*CASH, "other", "unknown"):
            return self._payment(entry, row)
        return row

    def _trade(self, entry: Entry, row: StatementRow) -> StatementRow:
        assert entry.date is not None
        what, start = f"the {row.kind} of {row.ticker} on {row.date}", self.settings.start
        if start is not None and entry.date < start:
            raise RowError(
                f"{what} is from before the account's first day, {start}; pass over such rows "
                f"with --since {start}"
            )
        self._check_held(entry, row)
        self._check_past(entry.date)
        closes = self.market.listed.close[row.ticker].loc[: pd.Timestamp(entry.date)].dropna()
        if closes.empty:
            raise RowError(f"{what} is from before the stock's first price")
        factor, notes = self._factor(entry, row.ticker, float(closes.iloc[-1])), [entry.note]
        unit = factor / entry.scale  # of the broker's cash, in the account's
        if home := self.market.currency:
            typed = not (entry.currency or entry.cash_currency) and entry.amount != entry.amount
            converted = entry.scale not in (1, 0.01) and same_currency(entry.cash_currency, home)
            rate = self._rate(row.ticker, entry.date)
            unit = 1 if typed or converted or entry.cash_currency == home else unit * rate
        elif self.terms.book_cash and not math.isclose(unit, 1):
            raise RowError(
                f"{what} was paid in {entry.cash_currency or 'another unit'}, unlike the account's "
                "prices; make the account with --currency, or leave out --book-cash"
            )
        elif factor == 1 and not same_currency(_major(entry.currency), entry.cash_currency):
            notes.append(f"the trade is booked in {entry.currency}, not in {entry.cash_currency}")
        return replace(
            row,
            shares=tidy(entry.shares),
            price=entry.price if factor == 1 else float(f"{entry.price * factor:.12g}"),
            fee=_or_none(round(entry.fee * unit, 9)),
            amount=_or_none(entry.amount * unit),
            note="; ".join(filter(None, notes)),
        )

    def _rate(self, ticker: str, date: dt.date) -> float:
        """What a unit of a listing's price was in the account's currency."""
        rates = self.market.rates[ticker]
        if self.terms.book_cash and date > rates.index[-1].date() and rates.nunique() > 1:
            raise RowError(
                f"the exchange rate of {date} is not known yet; do bt-robust paper run first"
            )
        return float(rates.asof(pd.Timestamp(date)))

    def _factor(self, entry: Entry, ticker: str, close: float) -> float:
        """What one unit of a trade's price is in the unit of the stock's own prices."""
        listed = self.market.currencies.get(ticker, "")
        wanted, factors = _major(listed) or self.usual, []
        if same_currency(_major(entry.currency), wanted):
            both = listed and entry.currency
            factors.append(whole(entry.currency)[1] / whole(listed)[1] if both else 1.0)
            if _major(entry.currency) in ("GBP", "ZAR", "ILS") or entry.scale == 0.01:
                factors += [1.0, 100.0, 0.01]  # brokers write £ before pence too
        if entry.scale != 1 and (entry.cash_currency == wanted or (factors and not listed)):
            factors.append(entry.scale / whole(listed)[1])
        if not factors:
            raise RowError(
                f"its price is in the currency {entry.currency}, and those of {ticker} are in "
                f"{wanted}; an account with several needs --currency and --currencies"
            )
        near = (factor for factor in factors if abs(entry.price * factor / close - 1) < NEAR)
        return next(near, factors[0])

    def _payment(self, entry: Entry, row: StatementRow) -> StatementRow:
        assert entry.date is not None
        if entry.date <= (self.settings.start or dt.date.min):
            return replace(row, kind="earlier", note="it is part of the opening cash")
        if row.kind in CASH and row.amount is None:
            raise RowError(
                f"the {row.kind} has no amount; name its column with --columns amount=NAME"
            )
        if not row.amount:
            return row
        if row.kind == "unknown":
            raise RowError(
                f"{entry.note!r} moves cash, and is of no kind that is known; give it one, as in "
                "--columns transfer=WORD"
            )
        if row.kind == "dividend":
            self._check_held(entry, row)
        self._check_past(entry.date)
        units, paid = self.market.currencies, entry.cash_currency
        wanted = self.market.currency or _commonest([*units.values()]) or self.usual
        if same_currency(paid, wanted):
            return row
        alike = [t for t in self.market.tickers if same_currency(_major(units.get(t, "-")), paid)]
        if not (alike and self.market.currency):
            raise RowError(
                f"the {row.kind} is in the currency {paid}, and the account has no rate from that "
                f"to {wanted}; pass over the row with --skip, or leave out --book-cash"
            )
        rate = self._rate(alike[0], entry.date) / whole(units[alike[0]])[1]
        return replace(row, amount=row.amount * rate, note=f"converted from {paid}")

    def _check_held(self, entry: Entry, row: StatementRow) -> None:
        if row.ticker not in self.market.close:
            other = "".join(f" ({name})" for name in entry.names[1:2] if name != row.ticker)
            raise RowError(
                f"the {row.kind} of {row.ticker or 'no name'}{other} is of no stock of the "
                "account; add it with bt-robust paper set --tickers, or map it to a ticker or to - "
                "with --ticker-map"
            )

    @staticmethod
    def _check_past(date: dt.date) -> None:
        if date > dt.date.today() + dt.timedelta(days=1):  # it may be tomorrow at the exchange
            raise RowError(f"{date} lies in the future; check the date, or set --date-order")


def _major(currency: str) -> str:
    return whole(currency)[0]


def _commonest(currencies: list[str]) -> str:
    """The commonest currency. Where that is "$", the commonest code that it could stand for."""
    ranked = [code for code, _ in Counter(filter(None, currencies)).most_common()] or [""]
    return next((c for c in ranked if c != "$" and same_currency(c, ranked[0])), ranked[0])


def _or_none(value: float) -> float | None:
    return value if value == value else None
