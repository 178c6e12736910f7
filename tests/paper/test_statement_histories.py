"""Random account histories, written in random layouts, and imported in overlapping parts."""

import csv
import io
import random
from dataclasses import dataclass
from decimal import Decimal

import pytest

from bt_robust import DataError
from tests.support.statements import CLOSES, DAYS, copy_of, manual_account, saved

CENT = Decimal("0.01")
ISINS = {"KO": "US1912161007", "PG": "US7427181091", "BRK-B": "US0846707026"}
NAMES = {
    "date": ["Date", "Trade Date", "Activity Date", "Time", "Datum", "Run Date"],
    "action": ["Action", "Type", "Transaction Type", "Description", "Activity"],
    "ticker": ["Symbol", "Ticker", "Instrument", "Stock Symbol"],
    "shares": ["Quantity", "Qty", "Shares", "No. of shares", "Anzahl", "Units"],
    "price": ["Price", "Price ($)", "T. Price", "Price / share", "Unit Price", "Kurs"],
    "fee": ["Commission", "Fees & Comm", "Brokerage", "Comm/Fee"],
    "levy": ["Stamp Duty", "Reg Fee", "Transaction tax"],
    "amount": ["Amount", "Net Amount", "Total", "Betrag", "Amount ($)"],
    "gross": ["Gross Amount", "Principal Amount"],
    "debit": ["Debit", "Money out"],
    "credit": ["Credit", "Money in"],
    "noise": ["Balance", "Realized P/L", "FX Fee (BPS)", "Trade ID"],
}
WORDS = {
    "buy": ["Buy", "YOU BOUGHT", "Market buy", "BOT", "Kauf", "BUY - LIMIT"],
    "sell": ["Sell", "YOU SOLD", "Limit sell", "SLD", "Verkauf", "SELL - MARKET"],
    "dividend": ["Dividend", "Qualified Dividend", "CDIV", "DIVIDEND RECEIVED"],
    "tax": ["Withholding Tax", "Dividend Tax", "FOREIGN TAX PAID"],
    "fee": ["Custody Fee", "Service Fee", "Depotgebühren"],
    "interest": ["Interest", "Credit Interest", "Interest on cash"],
    "deposit": ["Deposit", "Funds Received", "CASH TOP-UP"],
    "withdrawal": ["Withdrawal", "Wire Sent", "Auszahlung"],
}


@dataclass
class Event:
    day: object
    kind: str
    cash: Decimal
    ticker: str = ""
    shares: Decimal = Decimal(0)
    price: Decimal = Decimal(0)
    fee: Decimal = Decimal(0)
    levy: Decimal = Decimal(0)


def history(rng):
    """The events, and the holdings that they leave. No day's cash runs short."""
    held, events = {"KO": Decimal(50)}, []
    for day in sorted(rng.choices(list(DAYS[25:80]), k=rng.randint(4, 14))):
        ticker, money = rng.choice(list(CLOSES)), rng.randint(1, 30_000) * CENT
        if rng.random() < 0.45:
            kind = rng.choice(list(WORDS)[2:])
            sign = -1 if kind in ("tax", "fee", "withdrawal") else 1
            events.append(Event(day, kind, sign * money, ticker * (kind in ("dividend", "tax"))))
            continue
        shares = rng.choice(
            [Decimal(rng.randint(1, 2)), Decimal(rng.randint(5000, 20_000)) / 10_000]
        )
        shares *= -1 if held.get(ticker, 0) >= 2 * shares and rng.random() < 0.6 else 1
        price = (Decimal(CLOSES[ticker]) * Decimal(rng.uniform(0.95, 1.05))).quantize(CENT)
        fee, levy = (rng.choice([0, rng.randint(1, 150)]) * CENT for _ in range(2))
        cash = (-shares * price).quantize(CENT) - fee - levy
        for _ in range(rng.choice([1, 1, 1, 2])):  # two equal trades are two trades
            held[ticker] = held.get(ticker, 0) + shares
            kind = "buy" if shares > 0 else "sell"
            events.append(Event(day, kind, cash, ticker, shares, price, fee, levy))
    return events, {ticker: float(shares) for ticker, shares in held.items() if shares}


class Layout:
    def __init__(self, rng):
        self.names = {role: rng.choice(names) for role, names in NAMES.items()}
        self.words = {kind: rng.choice(words) for kind, words in WORDS.items()}
        self.money = rng.choice(["signed", "signed", "unsigned", "debit"])
        self.roles = ["date", "action", "ticker", "shares", "price"]
        self.roles += ["debit", "credit"] if self.money == "debit" else ["amount"]
        self.roles += rng.choice([[], ["fee"], ["fee", "levy"], ["fee", "levy"]])
        self.roles += rng.sample(["gross", "noise"], rng.randint(0, 2))
        rng.shuffle(self.roles)
        dates = ["%Y-%m-%d", "%Y%m%d", "%d %b %Y", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y", "%m/%d/%Y"]
        self.dates = rng.choice(dates)
        if self.names["date"] in ("Datum", "Run Date") or self.names["gross"] == "Principal Amount":
            self.dates = dates[0]  # these names tell the order of day and month
        self.dates = dates[0] if {"Fees & Comm", "Reg Fee"} & {*self.names.values()} else self.dates
        self.comma, self.separator = rng.random() < 0.3, rng.choice(",;\t")
        self.minus, self.sign = rng.choice(["-{}", "({})", "{}-"]), rng.choice(["", "", "$"])
        self.fee_sign, self.order = rng.choice([1, -1]), rng.choice([1, -1])
        self.signed_shares, self.sides, self.isins, self.titled, self.total = (
            rng.random() < chance for chance in (0.5, 0.8, 0.3, 0.3, 0.5)
        )
        self.sides |= self.money == "unsigned" and not self.signed_shares

    def number(self, value, sign=""):
        text = sign + f"{abs(value):,f}".translate({44: 46, 46: 44} if self.comma else {})
        return self.minus.format(text) if value < 0 else text

    def cells(self, event):
        fee = event.fee + event.levy * ("levy" not in self.roles)
        cash = abs(event.cash) if self.money == "unsigned" else event.cash
        gross = cash if not event.shares else (event.shares * event.price).quantize(CENT)
        numbers = {
            "price": event.price,
            "fee": self.fee_sign * fee,
            "levy": self.fee_sign * event.levy,
            "amount": cash,
            "gross": abs(gross) * (1 if cash > 0 else -1),
            "debit": max(-cash, 0),
            "credit": max(cash, 0),
            "noise": Decimal(45),
        }
        found = {role: self.number(n, self.sign) if n else "" for role, n in numbers.items()}
        shares = event.shares if self.signed_shares else abs(event.shares)
        found["shares"] = self.number(shares) if shares else ""
        found["date"] = event.day.replace(hour=10).strftime(self.dates)
        found["action"] = self.words[event.kind] if self.sides or not shares else "Trade"
        spelt = event.ticker.replace("-", ".")
        found["ticker"] = ISINS.get(event.ticker, "") if self.isins else spelt
        return [found[role] for role in self.roles]

    def text(self, events):
        rows = [[self.names[role] for role in self.roles], *map(self.cells, events[:: self.order])]
        if self.total:
            rows.append(["Total", *[self.number(Decimal("12.50"))] * (len(self.roles) - 1)])
        if self.titled:
            rows = [["Holdings"], ["Symbol", "Shares", "Price"], ["KO", 50, 60], [], *rows]
            rows += [[], ["This is no tax advice."]]
        csv.writer(text := io.StringIO(), delimiter=self.separator).writerows(rows)
        return text.getvalue()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    actions = "2024-03-14,KO,dividend,0.5"
    return manual_account(tmp_path_factory.mktemp("account"), "2024-04-10", actions)


def outcome(original, folder, seed):
    """Whether the history was booked. If it was, the holdings and the cash are the true ones."""
    rng, account = random.Random(seed), copy_of(original, folder)
    events, held = history(rng)
    events = [Event(DAYS[24], "deposit", Decimal(100)), *events]
    events.append(Event(DAYS[81], "interest", Decimal(1)))
    cut = rng.choice(events).day
    parts = [[e for e in events if e.day <= cut], events[rng.randrange(len(events)) :], events]
    rng.shuffle(parts)
    options = {"book_cash": True, "ticker_map": {isin: t for t, isin in ISINS.items()}}
    for part in parts:
        before = account.path.read_bytes()
        try:
            account.fill(saved(folder, Layout(rng).text(part)), **options)
        except DataError:
            assert account.path.read_bytes() == before
            if part is events:
                return False
    account.run(DAYS[85])
    status = account.status()
    assert status["holdings"] == pytest.approx(held)
    assert status["cash"] == pytest.approx(float(20_000 + sum(e.cash for e in events)), abs=1e-5)
    paid = sum(e.cash for e in events if e.kind == "dividend")
    assert status["dividends"] == pytest.approx(float(paid))
    if traded := [event for event in events if event.shares]:
        rng.choice(traded).cash *= rng.choice([Decimal("1.3"), Decimal("0.7")])
        with pytest.raises(DataError):
            account.fill(saved(folder, Layout(rng).text(events)), **options)
    return True


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 45), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_a_history_gives_the_true_holdings_and_cash_or_a_refusal(original, tmp_path, seeds):
    booked = [outcome(original, tmp_path, seed) for seed in seeds]
    assert sum(booked) >= 0.95 * len(booked)
