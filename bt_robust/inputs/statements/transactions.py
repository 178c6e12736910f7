"""A broker's list of transactions, read into one :class:`Entry` for each row."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations, groupby
from operator import attrgetter
from typing import Any

from bt_robust import validate
from bt_robust.errors import SettingError
from bt_robust.inputs.statements import kinds
from bt_robust.inputs.statements.amounts import NO_RATE, Money, same_currency, settle
from bt_robust.inputs.statements.kinds import MONEY, SIDES
from bt_robust.inputs.statements.sheet import RowError, Sheet
from bt_robust.inputs.statements.tables import Row
from bt_robust.inputs.statements.words import CELLS, HEADERS, SECTIONS, currency_in
from bt_robust.market.reading.columns.names import key_of, text_of

COLUMNS = ["date", "ticker", "shares", "price", "fee"]
TRADES = ("buy", "sell", "reinvestment")
REFUSED = "refused"
UNSIDED = "nothing shows the side, so positive shares are read as a purchase"
_payment = attrgetter("kind", "date", "names", "amount", "cash_currency")


@dataclass(frozen=True)
class Entry:
    """How one row was read. ``names`` has all that the row calls its stock.

    A trade's ``shares`` are negative for a sale, and its ``price`` is in ``currency``. ``amount``
    is the signed change in the broker's cash. It and the ``fee`` are in ``cash_currency``, of
    which one unit of the price is worth ``scale``. What the row does not state is NaN or "".
    """

    row: int
    kind: str
    date: dt.date | None = None
    names: tuple[str, ...] = ()
    shares: float = math.nan
    price: float = math.nan
    fee: float = math.nan
    amount: float = math.nan
    currency: str = ""
    cash_currency: str = ""
    scale: float = 1.0
    money_fund: bool = False
    note: str = ""


def one_fill(**one: Any) -> Entry:
    """A fill that is given as keywords."""
    if {*one} - {*COLUMNS} or {*COLUMNS[:4]} - {*one}:
        raise SettingError("a fill needs a date, a ticker, shares and a price, and may have a fee")
    shares, fee = one["shares"], one.get("fee")
    validate.number("shares", shares, -1e15, 1e15)
    validate.number("the size of a fill", abs(shares), strict=True)
    validate.number("price", one["price"], strict=True)
    validate.number("fee", 0 if fee is None else fee)
    kind, date = "buy" if shares > 0 else "sell", validate.day("date", one["date"])
    fee = math.nan if fee is None else float(fee)
    return Entry(1, kind, date, (str(one["ticker"]),), shares, float(one["price"]), fee)


def entries_of(sheets: list[Sheet], chosen: Mapping[str, str], lot: Any) -> list[Entry]:
    """The entries of a file's tables, in order of row. A column of lots needs their ``lot``."""
    listed = [sheet for sheet in sheets if _lists_transactions(sheet)]
    listed = [sheet for sheet in listed if key_of(sheet.title) in SECTIONS] or listed
    own, entries = kinds.own_kinds(chosen), {}
    traded: dict[tuple[str, ...], list[Entry]] = {}
    # Where two tables list one trade, that with shares and prices counts, and not one of orders.
    for sheet in sorted(listed, key=lambda sheet: (not sheet.has("price"), sheet.has("status"))):
        layout = () if sheet.title else tuple(sheet.header)
        earlier = [e for key, trades in traded.items() if key != layout for e in trades]
        for entry in _Reader(sheet, listed, own, lot).entries():
            entries[entry.row] = entry
            if entry.kind not in TRADES:
                continue
            if (first := next((e for e in earlier if _is_same(e, entry)), None)) is None:
                traded.setdefault(layout, []).append(entry)
                continue
            earlier.remove(first)
            entries[entry.row] = replace(entry, kind="detail", note=f"of row {first.row}")
            if UNSIDED in first.note:
                first = replace(
                    first, kind=entry.kind, shares=entry.shares, amount=entry.amount, note=""
                )
                entries[first.row] = first
            if math.isnan(first.fee):
                entries[first.row] = _with_amount(first, entry.amount)
    if not any(sheet.has("shares", "action", "description") for sheet in listed):
        widest = max(sheets, key=lambda sheet: len(sheet.header))
        names = ", ".join(filter(None, widest.header))
        raise widest.error(
            None,
            f"it needs the columns date, ticker, shares and price, and may have fee; it has {names}"
            ". Name yours, as in --columns date=NAME,ticker=NAME,shares=NAME,price=NAME",
        )
    for one, other in combinations(listed, 2):
        if one.title and one.title == other.title and one.header != other.header:
            _drop_repeats(one, other, entries)
    rest = (sheet for sheet in sheets if sheet not in listed)
    entries |= {number: Entry(number, "other table") for sheet in rest for number, _ in sheet.rows}
    return [entries[number] for number in sorted(entries)]


def _drop_repeats(one: Sheet, other: Sheet, entries: dict[int, Entry]) -> None:
    """Count a payment once that two tables of one title both list."""
    unmatched = [entries[number] for number, _ in one.rows if entries[number].kind in kinds.CASH]
    for entry in (entries[number] for number, _ in other.rows):
        if first := next((e for e in unmatched if _payment(e) == _payment(entry)), None):
            unmatched.remove(first)
            entries[entry.row] = replace(entry, kind="detail", note=f"of row {first.row}")


def _lists_transactions(sheet: Sheet) -> bool:
    money = sheet.has(*MONEY)
    return sheet.has("date") and (money or (sheet.has("shares") and sheet.has("price")))


def _is_same(one: Entry, other: Entry) -> bool:
    """Whether two tables' trades are one. One table may date it by its settlement."""
    sizes = (one.shares, -one.shares) if UNSIDED in one.note else (one.shares,)
    if not (one.date and other.date and other.shares in sizes):
        return False
    alike = {*one.names} & {*other.names} or math.isclose(one.price, other.price, rel_tol=1e-4)
    return bool(alike) and abs((one.date - other.date).days) <= 7


def _with_amount(trade: Entry, amount: float) -> Entry:
    """A trade that has no fee, with the amount that another table gives it."""
    if math.isnan(amount):
        return trade
    side = 1 if trade.shares > 0 else -1
    try:
        found = settle(abs(trade.shares), Money(trade.price), Money(abs(amount)), [], [], side)
    except RowError as error:
        return replace(trade, kind=REFUSED, note=str(error))
    return replace(trade, fee=round(found.fee, 9), amount=amount)


class _Reader:
    """Reads the rows of one table. The ``others`` are the tables of its file."""

    def __init__(self, sheet: Sheet, others: list[Sheet], own: Mapping[str, str], lot: Any) -> None:
        kinds.find_sides(sheet, own)
        kinds.unfold_phrases(sheet)
        self.sheet, self.others, self.own, self.unit = sheet, others, own, sheet.unit(lot)
        self.summed = kinds.summed_tickers(sheet)
        priced = [row for row in sheet.rows if _sign(sheet.text(row, "price"))]
        self.signed_shares = any(_sign(sheet.text(row, "shares")) < 0 for row in priced)
        amounts = (text for row in sheet.rows for text in sheet.texts(row, "amount", "gross"))
        self.signed_amounts = sheet.has("debit") or -1 in map(_sign, amounts)
        self.fee_signs = {at: self._usual_sign(at) for at in self._fee_columns()}
        self.has_isins = any(sheet.text(row, "isin") for row in priced)
        self.several = len({sheet.text(row, "account") for row in priced} - {""}) > 1

    def entries(self) -> list[Entry]:
        sheet, rows = self.sheet, dict(self.sheet.rows)
        entries = [self._entry(row) for row in sheet.rows]
        trades = [entry for entry in entries if entry.kind in TRADES and entry.date]
        written = [entry.date for entry in trades if entry.date]
        days = sheet.trading_days([(e.row, rows[e.row]) for e in trades], written)
        moved = {entry.row: day for entry, day in zip(trades, days, strict=True)}
        found = {e.row: replace(e, date=moved.get(e.row, e.date)) for e in entries}
        self._refuse_reversals(found)
        self._pair_exchanges(found)
        self._gather_fees(found)
        self._mirror_reversals(found)
        return list(found.values())

    def _usual_sign(self, at: int) -> int:
        """The sign of most of a column's numbers, or 0."""
        signs = sum(map(_sign, self.sheet.column(at)))
        return (signs > 0) - (signs < 0)

    def _fee_columns(self) -> list[int]:
        """The columns of fees, without those that are by their names part of another."""
        sheet, found = self.sheet, self.sheet.roles["fee"]
        sums = [at for at in found if HEADERS["includes"].search(sheet.header[at])]
        parts = [
            at for at in found if any(sheet.keys[at] in sheet.keys[s] for s in sums if s != at)
        ]
        if "commission" in sheet.keys:
            parts += [at for at in found if HEADERS["commission_part"].match(sheet.keys[at])]
        total = [at for at in found if HEADERS["total_fee"].match(sheet.keys[at])]
        return total or [at for at in found if at not in parts]

    def _entry(self, row: Row) -> Entry:
        entry = Entry(row[0], REFUSED, names=kinds.names_of(self.sheet, row))
        try:
            if kind := self._passed_over(row):
                return Entry(row[0], kind)
            entry = replace(entry, date=self.sheet.day(row, self.others))
            if row[0] in self.sheet.overlong:
                raise RowError("it has more cells than the header; quote a cell with commas")
            return self._read(row, entry)
        except RowError as error:
            return replace(entry, note=str(error))

    def _passed_over(self, row: Row) -> str:
        """The kind of a row that records nothing of its own, or else ""."""
        sheet = self.sheet
        if kinds.is_total(sheet, row):
            return "total"
        if kinds.is_detail(sheet, row, self.summed):
            return "detail"
        if not sheet.stamp(row):
            numbers = sheet.texts(row, "shares", "price", *MONEY)
            if all(re.search(r"[^\W\d]{4}", text) for text in numbers):
                dated = sheet.text(row, "date")[:1].isdigit()
                return "" if dated else "note"
            if not sheet.texts(row, "date", "price", *MONEY):
                return "unfilled"
        return "unfilled" if kinds.is_unfilled(sheet, row) else ""

    def _read(self, row: Row, entry: Entry) -> Entry:
        sheet = self.sheet
        kind = kinds.kind_of(sheet, row, self.own)
        entry = replace(entry, money_fund=kinds.is_money_fund(sheet, row))
        if kind in SIDES and not (entry.names or sheet.has("ticker", "name")) and self.has_isins:
            kind = "unknown"  # currencies and derivatives have no ISIN
        if kind in SIDES and not (entry.money_fund and sheet.number(row, "price") in (0, 1)):
            return self._trade(row, entry, kind)
        words = " ".join(sheet.texts(row, "action", "description"))
        amount, listed = self._amount(row), sheet.has(*MONEY)
        value = amount.value if listed else sheet.number(row, "shares") * sheet.number(row, "price")
        out = kind in ("fee", "tax") or (kind == "transfer" and CELLS["outgoing"].search(words))
        if kind == "dividend" and value < 0 < sheet.number(row, "shares") and self.signed_amounts:
            raise RowError("a dividend that has shares and costs money may be a reinvestment")
        if out and not (self.signed_amounts or CELLS["refund"].search(words)):
            value = -value
        if not (listed and self._is_net(row)):
            value -= math.fsum(fee.value for fee in self._fees(row))
        return replace(
            entry,
            kind="internal" if kind in SIDES else kind,
            amount=value,
            cash_currency=amount.currency,
            note=words[:60] if kind in ("unknown", "corporate action") else "",
        )

    def _is_net(self, row: Row) -> bool:
        return bool(
            self.sheet.texts(row, "amount", "debit", "credit") or not self.sheet.has("gross")
        )

    def _amount(self, row: Row) -> Money:
        """The row's money with the sign that the file gives it. A debit is negative."""
        sheet, found = self.sheet, []
        for role in ("amount", "debit", "credit", "gross"):
            for at in sheet.roles[role][:1]:
                if (value := sheet.number_at(row, at)) == value:
                    value = {"debit": -abs(value), "credit": abs(value)}.get(role, value)
                    found.append(Money(value, sheet.currency(row, at)))
        money = next((each for each in found if each.value), next(iter(found), Money(math.nan)))
        stated = currency_in(sheet.text(row, "cash_currency"))
        if not stated and any("price" not in sheet.keys[at] for at in sheet.roles["currency"][:1]):
            stated = currency_in(sheet.text(row, "currency"))
        return Money(money.value, _best(money.currency, stated))

    def _fees(self, row: Row) -> list[Money]:
        """The fees that a row states. One with the rarer sign of its column is a rebate."""
        fees = []
        for at, usual in self.fee_signs.items():
            if (value := self.sheet.number_at(row, at)) == value:
                fees.append(Money(usual * value or abs(value), self.sheet.currency(row, at)))
        return fees

    def _trade(self, row: Row, entry: Entry, kind: str) -> Entry:
        sheet, amount, fees = self.sheet, self._amount(row), self._fees(row)
        signed = sheet.number(row, "shares") * self.unit
        if not 0 < (shares := abs(signed)) < 1e15:
            text = sheet.text(row, "shares")
            remedy = f", but {text!r}; see --columns" if currency_in(text) else ""
            raise RowError(f"the fill has no shares{remedy}")
        if SIDES[kind] > 0 > signed:
            raise RowError(f"a {kind} has negative shares")
        if not entry.names:
            raise RowError("the ticker is missing")
        side, notes = SIDES[kind] or self._side(signed, amount), []
        fee = math.fsum(each.value for each in fees) if fees else math.nan
        if not (price := self._price(row)).value > 0 and side and not price.value < 0:
            charged = side * fee if fees and self._is_net(row) else 0
            price = Money((abs(amount.value) - charged) / shares, amount.currency)
            notes.append("the price is the amount divided by the shares")
        if not 0 < price.value < 1e15:
            raise RowError("the fill has no price above 0")
        if amount.value != amount.value:
            paid_in = (each.currency or amount.currency for each in fees if each.value)
            if not all(same_currency(currency, price.currency) for currency in paid_in):
                raise RowError(NO_RATE)
            entry = replace(entry, fee=fee, cash_currency=price.currency)
        else:
            size = Money(abs(amount.value), amount.currency)
            rates = self._rates(row, shares * price.value)
            found = settle(shares, price, size, fees if self.fee_signs else None, rates, side)
            side, known = found.side, fees or found.fee or self._is_net(row)
            fee = round(found.fee, 9) if known else math.nan
            notes += ["the fee is what the amount leaves"] if found.implied else []
            notes += [] if side else [self._unsided(row)]
            cash = -(side or 1) * size.value - (0 if found.net and known else fee)
            entry = replace(
                entry, fee=fee, amount=cash, cash_currency=size.currency, scale=found.scale
            )
        notes += ["the file lists several accounts, and all are read"] if self.several else []
        return replace(
            entry,
            kind=kind if kind == "reinvestment" else "sell" if side < 0 else "buy",
            shares=(side or 1) * shares,
            price=price.value,
            currency=price.currency,
            note="; ".join(notes),
        )

    def _side(self, shares: float, amount: Money) -> int:
        """The side that the signs of the shares or of the money show, or 0."""
        if shares < 0 or (self.signed_shares and not self.sheet.has("debit")):
            return -1 if shares < 0 else 1
        return (amount.value < 0) - (amount.value > 0) if self.signed_amounts else 0

    def _unsided(self, row: Row) -> str:
        """The remark on positive shares beside a positive amount, as in a plain list."""
        sheet = self.sheet
        names = (sheet.header[at] for role in ("amount", "gross") for at in sheet.roles[role])
        if sheet.texts(row, "action", "description") or any(map(HEADERS["signed"].search, names)):
            raise RowError(
                "nothing shows whether it is a purchase or a sale; add a column that says so, or "
                "give a sale negative shares"
            )
        return UNSIDED

    def _price(self, row: Row) -> Money:
        sheet = self.sheet
        own = sheet.currency(row, sheet.roles["price"][0]) if sheet.has("price") else ""
        return Money(
            sheet.number(row, "price"), _best(own, currency_in(sheet.text(row, "currency")))
        )

    def _rates(self, row: Row, worth: float = math.nan) -> list[float]:
        """A row's exchange rates, and that at which a trade's ``worth`` gives its gross amount.

        A broker may state the rate with its margin, so the two may differ by 0.5%.
        """
        sheet = self.sheet
        cells = (at for at in sheet.roles["rate"] if re.search(r"\d", text_of(row[1][at])))
        rates = [rate for at in cells if (rate := sheet.number_at(row, at)) > 0]
        gross = abs(sheet.number(row, "gross")) if rates and self._is_net(row) else 0
        used = worth / gross if gross else math.nan
        return rates + [used for rate in rates if math.isclose(used, rate, rel_tol=0.005)]

    def _refuse_reversals(self, entries: dict[int, Entry]) -> None:
        """Refuse a trade whose money goes the other way than that of the table's other trades."""
        bought: dict[int, int] = {}
        sold: dict[int, int] = {}
        for row in (row for row in self.sheet.rows if entries[row[0]].kind in TRADES):
            value = self._amount(row).value
            (bought if entries[row[0]].shares > 0 else sold)[row[0]] = (value > 0) - (value < 0)
        paying = 1 if sum(bought.values()) > 0 else -1
        receiving = -1 if sum(sold.values()) < 0 and not (bought and paying < 0) else 1
        note = "its amount has the wrong sign for its side, so it may reverse a trade"
        for signs, usual in ((bought, paying), (sold, receiving)):
            for number in (number for number, sign in signs.items() if sign == -usual):
                entries[number] = replace(entries[number], kind=REFUSED, note=note)

    def _mirror_reversals(self, entries: dict[int, Entry]) -> None:
        """Read a reversal as the opposite of the table's trade with the same stock and numbers.

        The two then cancel, even if an earlier statement has booked the trade.
        """

        def key(row: Row, way: int) -> tuple[Any, ...]:
            numbers = self.sheet.texts(row, "shares", "price", "amount", "fee")
            sizes = [re.sub(r"\D", "", text) for text in numbers if _sign(text)]
            return entries[row[0]].names, way * _sign(self.sheet.text(row, "amount")), *sizes

        trades = {key(r, 1): e for r in self.sheet.rows if (e := entries[r[0]]).kind in TRADES}
        for row in (row for row in self.sheet.rows if entries[row[0]].note == kinds.REVERSAL):
            if (trade := trades.pop(key(row, -1), None)) and trade.amount == trade.amount:
                entries[row[0]] = replace(
                    trade,
                    row=row[0],
                    date=entries[row[0]].date,
                    kind="sell" if trade.shares > 0 else "buy",
                    shares=-trade.shares,
                    fee=0 - trade.fee,
                    amount=-trade.amount,
                    note=f"the trade of row {trade.row} is reversed by its opposite",
                )

    def _pair_exchanges(self, entries: dict[int, Entry]) -> None:
        """Find the splits and mergers that are listed as a sale and a purchase of one value.

        Unlike trades, they have no order id, no fee and no word for their side.
        """
        sheet = self.sheet
        bare = (row for row in sheet.rows if not sheet.texts(row, "order", "action", "description"))
        legs = [entries[number] for number, _ in bare if sheet.has("order")]
        legs = [leg for leg in legs if leg.kind in TRADES and not leg.fee > 0]
        for _, of_day in groupby(legs, lambda leg: leg.date):
            for one, other in combinations(of_day, 2):
                if math.isclose(one.amount, -other.amount, rel_tol=1e-3):
                    for leg in (one, other):
                        entries[leg.row] = replace(leg, kind="corporate action", shares=math.nan)

    def _gather_fees(self, entries: dict[int, Entry]) -> None:
        """Add to each trade the fees and taxes that have rows of their own under its order id."""
        orders: dict[str, list[Row]] = {}
        for row in self.sheet.rows:
            if order := self.sheet.text(row, "order")[:18]:  # a long id may be cut off
                orders.setdefault(order, []).append(row)
        for rows in orders.values():
            trades = [number for number, _ in rows if entries[number].kind in TRADES]
            rates = [rate for row in rows for rate in self._rates(row)]
            for number, _ in rows if trades else ():
                charge = entries[number]
                if charge.kind not in ("fee", "tax") or not charge.amount < 0:
                    continue
                trade = entries[min(trades, key=lambda other: abs(other - number))]
                same = same_currency(charge.cash_currency, trade.cash_currency)
                if same or rates:
                    fee = -charge.amount * (1 if same else rates[0])
                    total = fee + (trade.fee if trade.fee == trade.fee else 0)
                    entries[trade.row] = replace(trade, fee=total, amount=trade.amount - fee)
                    entries[number] = replace(charge, kind="detail", note=f"of row {trade.row}")


def _best(own: str, stated: str) -> str:
    """A number's own currency, unless that is only a dollar sign and the row states a code."""
    return stated or own if own in ("", "$") else own


def _sign(text: str) -> int:
    """The sign of a number under either decimal mark. It is 0 for a blank too."""
    if not re.search("[1-9]", text):
        return 0
    return -1 if re.search(r"^\D*[-−(]|-$", text) else 1
