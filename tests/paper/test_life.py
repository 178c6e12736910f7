"""Accounts that live through everything, in any order."""

import shutil
import tempfile
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from bt_robust import DataError, ReadOptions, SettingError, backtest
from tests.support.accounts import DAYS, HOLD, assert_adds_up, opened, publish
from tests.support.crashes import killed_at, needs_fork

pytestmark = pytest.mark.slow


class Source:
    """A and B as traded, with their actions, and C as an adjusted close.

    Each action has a true bar and a value. ``shown`` has the bar that the source gives for it now.
    """

    def __init__(self, folder, seed, splits):
        rng, self.folder, self.today = np.random.default_rng(seed), folder, 2
        moves = np.exp(rng.normal(0, 0.01, (3, len(DAYS))))
        self.actions = [
            (ticker, "dividends", int(bar), round(rng.uniform(0.1, 1.5), 2))
            for ticker in "ABC"
            for bar in rng.choice(range(3, 45, 4), 4, replace=False)
        ] + [("A", "split", 9, 2), ("B", "split", 17, 0.25)] * splits
        self.close = dict(zip("ABC", 50 * moves.cumprod(axis=1), strict=True))
        for ticker, kind, bar, value in self.actions:
            series = self.close[ticker]
            series[bar:] *= 1 / value if kind == "split" else 1 - value / series[bar - 1]
        self.close = {ticker: series.round(2) for ticker, series in self.close.items()}
        self.shown = {number: action[2] for number, action in enumerate(self.actions)}

    def tables(self):
        size = self.today + 1
        tables = {
            t: {"close": self.close[t][:size], "dividends": np.zeros(size), "split": np.ones(size)}
            for t in "AB"
        } | {"C": {"adj_close": self.close["C"][:size].copy()}}
        for number, bar in self.shown.items():
            ticker, kind, true_bar, value = self.actions[number]
            if bar is not None and bar < size and ticker == "C":
                tables["C"]["adj_close"][:bar] *= 1 - value / self.close["C"][true_bar - 1]
            elif bar is not None and bar < size:
                tables[ticker][kind][bar] = value
        return tables

    def publish(self):
        for ticker, columns in self.tables().items():
            publish(self.folder, ticker, **{name: v.round(6) for name, v in columns.items()})


KILLS = st.none() | st.just("COMMIT") | st.integers(5, 120)


class Life(RuleBasedStateMachine):
    """After each step, the books must be what the user's own records and the source make them."""

    @initialize(seed=st.integers(0, 999), broker=st.sampled_from(["simulated", "manual"]))
    def open(self, seed, broker):
        self.folder, self.broker = Path(tempfile.mkdtemp()), broker
        self.source = Source(self.folder, seed, splits=True)
        self.source.publish()
        options = {"rebalance": 4, "commission": 0.001, "holdings": {"A": (100, 40)}}
        reading = ReadOptions(price_basis="as-traded")
        self.account = opened(self.folder, broker=broker, reading=reading, **options)
        self.paid_in, self.reported, self.fills = 4000, Counter(), []
        self.run(None)

    def teardown(self):
        shutil.rmtree(getattr(self, "folder", ""), ignore_errors=True)

    def do(self, work, point):
        """Do it once, after a try that is killed at ``point``. Gives whether it was accepted."""
        before = self.account.status() if point is not None else None

        def attempt():
            with suppress(DataError, SettingError), warnings.catch_warnings(action="ignore"):
                work()
                return True

        if point is not None:
            killed_at(point, attempt)
            if self.account.status() != before:
                return True
        return bool(attempt())

    @rule(days=st.integers(1, 6), missed=st.booleans(), kill=KILLS)
    def days_pass(self, days, missed, kill):
        self.source.today = min(self.source.today + days, len(DAYS) - 1)
        self.source.publish()
        if not missed:
            self.run(kill)

    @rule(kill=KILLS)
    def run(self, kill):
        assert self.do(lambda: self.account.run(DAYS[self.source.today]), kill)
        self.seen = self.source.tables()
        assert self.check()["days"][-1]["date"] >= str(DAYS[self.source.today].date())

    @rule(number=st.integers(0, 13), shift=st.sampled_from([None, -1, 0, 0, 1]))
    def the_source_changes_its_mind(self, number, shift):
        _, kind, bar, _ = self.source.actions[number]
        known = self.source.shown[number]
        if shift is None and known is not None and known <= self.source.today and kind == "split":
            return  # a split that the prices show is kept
        self.source.shown[number] = None if shift is None else bar + shift
        self.source.publish()

    @rule(amount=st.sampled_from([500, 20_000, -300, -30_000]), kill=KILLS)
    def transfer(self, amount, kill):
        move = self.account.deposit if amount > 0 else self.account.withdraw
        self.paid_in += amount * self.do(lambda: move(abs(amount)), kill)
        self.check()

    @rule(
        change=st.sampled_from([("commission", 0.005), ("rebalance", 2), ("lot_size", 10)]),
        kill=KILLS,
    )
    def set_an_option(self, change, kill):
        assert self.do(lambda: self.account.set(**dict([change])), kill)
        self.check()

    @rule(tickers=st.sampled_from(["AB", "BC", "ABC"]), kill=KILLS)
    def set_tickers(self, tickers, kill):
        assert self.do(lambda: self.account.set(tickers=list(tickers)), kill)
        self.check()

    @precondition(lambda self: self.broker == "manual")
    @rule(back=st.integers(-1, 3), share=st.sampled_from([1, 0.5, -0.3, 3]), kill=KILLS)
    def report_fills(self, back, share, kill):
        bar = min(max(self.source.today - back, 1), len(DAYS) - 1)
        for order in self.account.orders():
            row = DAYS[bar].date(), order.ticker, int(order.shares * share) or 1
            terms = dict(zip(("date", "ticker", "shares"), row, strict=True))
            terms |= {"price": self.source.close[order.ticker][bar], "fee": 2}
            for point in (kill, None):
                if self.do(lambda terms=terms: self.account.fill(**terms), point):
                    self.reported[str(row[0]), *row[1:]] = 1
        self.check()

    def check(self):
        status = assert_adds_up(self.account)
        fills = [(fill["date"], fill["ticker"], fill["shares"]) for fill in status["fills"]]
        if self.broker == "manual":
            assert Counter(fills) == self.reported
        else:
            assert status["fills"][: len(self.fills)] == self.fills
        self.fills = status["fills"]
        assert status["net_deposits"] - status["owed"] == pytest.approx(self.paid_in)
        assert min(status["holdings"].values(), default=0) >= 0
        for ticker in "AB":
            self.check_actions(status, ticker)
        # However C's dividends were booked, its stored prices must grow as the source's do.
        growth = (1 + self.account.result().market.returns["C"].dropna()).cumprod()
        if not any(change["setting"] == "tickers" for change in status["changes"]):
            series = self.seen["C"]["adj_close"]
            last = DAYS[len(series) - 1]
            assert growth[last] == pytest.approx(series[-1] / series[0], rel=2e-3)
        return status

    def check_actions(self, status, ticker):
        """Each action that the source last showed is booked once on what was held, and no other."""
        if any(c["setting"] == "tickers" and ticker not in c["new"] for c in status["changes"]):
            return
        held, expected, table = 0, [], self.seen[ticker]
        for bar, day in enumerate(DAYS[: len(table["close"])].strftime("%Y-%m-%d")):
            if held and table["split"][bar] != 1:
                held = int(held * table["split"][bar])
                expected.append((day, "split", held))
            if held and table["dividends"][bar]:
                expected.append((day, "dividend", round(held * table["dividends"][bar], 4)))
            held += 100 * (ticker == "A" and bar == 1)
            same_day = (f for f in status["fills"] if (f["date"], f["ticker"]) == (day, ticker))
            held = max(held + sum(fill["shares"] for fill in same_day), 0)
        booked = [
            (a["date"], a["kind"], a["shares_after"] if a["ratio"] != 1 else round(a["cash"], 4))
            for a in status["actions"]
            if a["ticker"] == ticker and a["kind"] in ("split", "dividend")
        ]
        assert booked == expected


TestLife = needs_fork(Life.TestCase)
TestLife.settings = settings(max_examples=6, stateful_step_count=25)


def gap_to_the_backtest(folder, seed, delays, steps, rebalance):
    source, options = Source(folder, seed, splits=False), {"rebalance": rebalance}
    source.publish()
    account = opened(folder, commission=0.001, **options)
    for step in [*steps, 60]:
        source.today = min(source.today + step, 59)
        for number, (action, delay) in enumerate(zip(source.actions, delays, strict=True)):
            source.shown[number] = action[2] if action[2] + delay <= source.today else None
        source.publish()
        assert "restated" not in " ".join(account.run(DAYS[source.today]).notices)
    expected = backtest(folder / "p", "equal-weight", **HOLD | options, commission=0.001)
    return assert_adds_up(account)["final_value"] / expected.final_value - 1


@settings(max_examples=6)
@given(
    st.integers(0, 999),
    st.lists(st.integers(0, 12), min_size=12, max_size=12),
    st.lists(st.integers(1, 6), min_size=8, max_size=16),
    st.sampled_from(["once", "weekly", "monthly"]),
)
def test_with_late_dividends_and_rescalings_it_ends_within_0_3_percent_of_the_backtest(
    tmp_path_factory, seed, delays, steps, rebalance
):
    """Those stocks pay up to a tenth of their price in these three months."""
    folder = tmp_path_factory.mktemp("life")
    assert abs(gap_to_the_backtest(folder, seed, delays, steps, rebalance)) < 0.003
