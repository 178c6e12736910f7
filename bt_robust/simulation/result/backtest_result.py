"""The result of a backtest or of a paper account."""

import datetime as dt
import math
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import audit
from bt_robust.display import Shown
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.gains import GainBook
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.records import OPENING, RECORDS, Ledger
from bt_robust.ledger.tape import UNIX_ORDINAL
from bt_robust.market import Market
from bt_robust.market.findings import summarise
from bt_robust.serialization import fields_of, plain
from bt_robust.simulation.result import borrowing, losses, metrics
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.simulation.result.run_warnings import run_warnings
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec

LEFT_OVER = 1e-6
"""An account is empty if it holds less than this fraction of its largest withdrawal."""


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Shown):
    """A ledger, with what it was made from and every figure that follows from it.

    Values come from the account, and gains are worked out again from the fills and the prices, so
    final_value − initial_cash − net_deposits = capital_gain + dividends + interest − fees is a real
    check. Every key of ``summary`` is an attribute too. Amounts are in the account's currency, and
    returns are fractions. Get one from :func:`backtest`.

    Args:
        strategy, settings, market: What was run.
        ledger: The records of the run.
        notes: Warnings from setting it up.

    Example:
        >>> import pandas as pd
        >>> from bt_robust import backtest
        >>> prices = pd.DataFrame({"A": [10, 10, 12]}, pd.bdate_range("2024-01-08", periods=3))
        >>> result = backtest(prices, "buy-and-hold", cash=105, lookback=0)
        >>> result.fills["shares"].tolist(), result.capital_gain, result.final_value
        ([10], 20.0, 125.0)
    """

    strategy: StrategySpec
    settings: Settings
    market: Market
    ledger: Ledger
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"BacktestResult({self.name}, final value {self.summary['final_value']:,.2f})"

    def __getattr__(self, name: str) -> Any:
        if name in SUMMARY_KEYS:
            return self.summary[name]
        raise AttributeError(f"'BacktestResult' object has no attribute {name!r}")

    @property
    def name(self) -> str:
        return self.strategy.name

    def records(self, kind: str) -> pd.DataFrame:
        """The "days", "fills", "actions", "rebalances", "events" or "flows", a row for each."""
        columns = list(RECORDS[kind].__annotations__)
        table = pd.DataFrame(map(fields_of, getattr(self.ledger, kind)), columns=columns)
        # A deposit before the first run has no close to be dated by.
        dates = [None if date == dt.date.min else date for date in table["date"]]
        table = table.assign(date=pd.DatetimeIndex(dates).as_unit("ns"))
        return self.market.with_listed_prices(table) if kind == "fills" else table

    @property
    def fills(self) -> pd.DataFrame:
        """Date, ticker, signed shares, price and fee of each trade."""
        return self.records("fills")

    @property
    def rebalances(self) -> pd.DataFrame:
        """Each decision: targets, shares, worst-case objective, and who was left out and why."""
        return self.records("rebalances")

    @cached_property
    def equity(self) -> pd.Series:
        """The value of cash and holdings at each close."""
        index = pd.DatetimeIndex(_datetimes(self._days), name="date")
        return pd.Series(self.ledger.column("days", "value"), index, name=self.name)

    @cached_property
    def _days(self) -> np.ndarray:
        return self.ledger.column("days", "date")

    @cached_property
    def returns(self) -> pd.Series:
        """Simple returns after costs, from the second close on, as QuantStats takes them.

        Deposits and withdrawals are no returns. Costs paid at the first close count in the first.
        A bar on which the account had no money has no return, and is left out. A loss beyond the
        whole account counts as −100%.
        """
        values, dates = self.equity.to_numpy(), self.equity.index
        invested, withdrawn = values.copy(), np.zeros(len(values))
        invested[:1] = self.settings.cash + self._earlier_gain
        for flow in self.ledger.flows if len(values) else ():
            at = max(int(self._days.searchsorted(flow.date.toordinal(), "right")) - 1, 0)
            invested[at] += flow.amount
            withdrawn[at] -= min(flow.amount, 0)
        funded = (invested > LEFT_OVER * np.maximum.accumulate(withdrawn))[:-1]
        gross = np.maximum(values[1:][funded], 0) / invested[:-1][funded]
        return pd.Series(gross - 1, dates[1:][funded], name=self.name)

    @cached_property
    def _earlier_gain(self) -> float:
        """What the opening holdings had gained before the account began, which is no return."""
        opening = (entry for entry in self.ledger.actions if entry.kind == OPENING)
        return sum(e.shares_after * self._close[e.ticker].iloc[0] + e.cash for e in opening)

    @cached_property
    def cash_returns(self) -> pd.Series:
        """What the cash rate gave over the same bars."""
        rate, dates = CashRate.of(self.settings.cash_rate), (day.date for day in self.ledger.days)
        earned = 0.0 if rate is None else [rate.earned(*nights) for nights in pairwise(dates)]
        every_bar = pd.Series(earned, self.equity.index[1:], dtype=float, name="cash")
        return every_bar.reindex(self.returns.index)

    @cached_property
    def excess_returns(self) -> pd.Series:
        """:attr:`returns` beyond the cash rate, which the Sharpe ratio and all tests are of."""
        if not self.settings.cash_rate:
            return self.returns
        excess = (self.returns - self.cash_returns).rename(self.name)
        return excess.where(excess.abs() > 1e-14, 0.0)

    @cached_property
    def losses(self) -> pd.DataFrame:
        """Each finished period's ``loss_bound`` beside its ``loss``, as shares of the account."""
        return losses.periods_of(self.ledger.rebalances)

    @cached_property
    def loss_record(self) -> dict[str, Any] | None:
        """How often the loss bound held, and by how much it missed. None before a period ends."""
        return losses.record_of(self.ledger.rebalances)

    @cached_property
    def benchmark(self) -> dict[str, Any] | None:
        """The benchmark's figures, and this run's against it. None if there is no benchmark."""
        if not isinstance(benchmark := self.settings.benchmark, Benchmark):
            return None
        returns = pd.DataFrame({"account": self.returns, "cash": self.cash_returns})
        return benchmark.figures(self.market, returns.reindex(self.equity.index), self._priced)

    @cached_property
    def benchmark_returns(self) -> pd.Series | None:
        """The benchmark's returns on the run's dates, for drawing. None if there is no benchmark.

        They are 0 between the closes that the two share, and NaN outside the dates compared.
        """
        if not isinstance(benchmark := self.settings.benchmark, Benchmark) or not self.benchmark:
            return None
        levels = benchmark.on(self.market).levels.reindex(self.equity.index, method="ffill")
        start, end = self.benchmark["start"], self.benchmark["end"]
        compared = levels[pd.Timestamp(start) : pd.Timestamp(end)] if start else levels[:0]
        return (compared / compared.shift() - 1).reindex(self.equity.index[1:])

    @property
    def _priced(self) -> np.ndarray:
        """Whether at least half of the holdings, by value, traded on each date."""
        cells = self.equity.index, self.weights.columns
        close, volume = (
            table.reindex(index=cells[0], columns=cells[1])
            for table in (self.market.close, self.market.volume)
        )
        held = self.weights.abs().to_numpy()
        stale = (held * (close.isna() | (volume == 0)).to_numpy(dtype=bool)).sum(axis=1)
        return np.asarray(stale <= held.sum(axis=1) / 2)

    @cached_property
    def shares(self) -> pd.DataFrame:
        """The shares held at each close, dates by the tickers that were ever held."""
        fills, actions = (partial(self.ledger.column, kind) for kind in ("fills", "actions"))
        sizes = np.r_[fills("shares"), actions("shares_after") - actions("shares_before")]
        cols, names = pd.factorize(np.r_[fills("ticker"), actions("ticker")], sort=True)
        tickers = pd.Index(names, name="ticker", dtype=str)
        rows = self._days.searchsorted(np.r_[fills("date"), actions("date")])
        table = np.zeros((len(tickers), len(self._days)))
        np.add.at(table.ravel(), cols * len(self._days) + rows, sizes)
        table = table.cumsum(axis=1, out=table).T
        if (sizes != np.rint(sizes)).any():
            table[np.abs(table) < 1e-12 * np.abs(table).max(axis=0) + 1e-10] = 0
            table = table.round(9)
        return pd.DataFrame(table, self.equity.index, tickers, copy=False)

    @cached_property
    def _close(self) -> pd.DataFrame:
        return self.market.last_close[self.shares.columns].reindex(self.equity.index)

    @cached_property
    def weights(self) -> pd.DataFrame:
        """Each holding's share of the value at each close, negative if short. The rest is cash."""
        values, equity = self.shares.to_numpy() * self._close.to_numpy(), self.equity.to_numpy()
        values /= np.where(equity > 0, equity, np.nan)[:, None]
        values[np.isnan(values)] = 0
        return pd.DataFrame(values, self.shares.index, self.shares.columns, copy=False)

    @cached_property
    def exposure(self) -> pd.DataFrame:
        """The ``long``, ``short``, ``gross`` and ``net`` exposure at each close, over the value."""
        return borrowing.exposure_of(self.weights)

    @cached_property
    def by_stock(self) -> pd.DataFrame:
        """Each stock's realised, unrealised and total capital gain, dividends, fees and shares."""
        book = GainBook(list(self.shares.columns), self.settings.cost_basis)
        book.book(self.ledger)
        last = self._close.to_numpy()[-1] if len(self._days) else np.zeros(0)
        book.mark(dt.date.min, last)
        return book.by_stock()

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The headline figures.

        ``turnover`` is the value sold in a year, as a multiple of the portfolio. ``concentration``
        is the average sum of squared weights among the stocks held: 1/n for n equal holdings.
        Each exposure is the mean over the closes. ``borrow_fees`` are part of ``fees``, and
        ``loan_interest`` has been subtracted from ``interest``.
        """
        days, fills = (partial(self.ledger.column, kind) for kind in ("days", "fills"))
        flows, cash, values, balances = (
            self.ledger.flows,
            self.settings.cash,
            days("value"),
            days("cash"),
        )
        start, end = self._span
        funded_until = self.returns.index[-1] if len(self.returns) else None
        periods = metrics.periods_per_year(self.equity[:funded_until].index)
        unvalued = math.fsum(f.amount for f in flows if not end or f.date >= end)
        worth = np.where(values > 0, values, np.inf)[self._days.searchsorted(fills("date"))]
        sold = float((np.maximum(-fills("shares"), 0) * fills("price") / worth).sum())
        weights, gross = self.weights.to_numpy(), self.exposure["gross"].to_numpy()
        squares = np.einsum("ij,ij->i", weights, weights)[gross > 0] / gross[gross > 0] ** 2
        gains = {name: float(self.by_stock[name].to_numpy().sum()) for name in _GAINS}
        summary = {
            "start": start,
            "end": end,
            "initial_cash": cash,
            "net_deposits": math.fsum(flow.amount for flow in flows),
            "final_value": (values.item(-1) if end else cash) + unvalued,
            "cash": (balances.item(-1) if end else cash) + unvalued,
            **gains,
            "fees": gains["fees"] + math.fsum(days("fees").tolist()),
            "interest": math.fsum(days("interest").tolist()),
            **metrics.measure(self.returns.to_numpy(), periods, self.excess_returns.to_numpy()),
            "money_weighted_return": self._money_weighted(),
            "turnover": sold * periods / len(self.returns) if len(self.returns) else np.nan,
            "concentration": float(squares.mean()) if len(squares) else np.nan,
            "periods_per_year": periods,
            "min_cash": float(balances.min()) if end else cash,
            "rejected_orders": self.ledger.rejected_orders,
            **borrowing.figures(self.ledger, self.exposure[self.equity > 0]),
        }
        audit.check_gains(summary, self.ledger)
        return summary

    @property
    def _span(self) -> tuple[Any, Any]:
        """The dates of the first and the last close, or None for each."""
        days = self._days
        return (
            (dt.date.fromordinal(days[0]), dt.date.fromordinal(days[-1]))
            if len(days)
            else (None, None)
        )

    def _money_weighted(self) -> float:
        first, last = self._span
        if last is None:
            return np.nan
        paid = [(first, self.settings.cash + self._earlier_gain)]
        paid += [(max(f.date, first), f.amount) for f in self.ledger.flows if f.date < last]
        years = np.array([(last - date).days for date, _ in paid]) / 365.25
        return metrics.money_weighted(np.array([n for _, n in paid]), years, self.equity.iloc[-1])

    @cached_property
    def warnings(self) -> list[str]:
        """What may change the conclusion drawn from this run, the most serious first."""
        found = run_warnings(self.ledger, self.market, self.shares, self.settings.costs)
        if len(self.returns):
            later = self.equity.index[self.equity.index > self.returns.index[0]]
            if len(empty := later.difference(self.returns.index)):
                found.append(
                    f"the account had no money on {len(empty)} bars from {empty[0].date()}, and "
                    "the figures leave those out"
                )
        if isinstance(benchmark := self.settings.benchmark, Benchmark):
            found += benchmark.on(self.market).warnings
            if len(self.returns) > 1 and math.isnan((self.benchmark or {})["tracking_error"]):
                found.append(
                    "the benchmark shares fewer than three closes with the run, so there are no "
                    "figures against it; give its levels on the prices' own dates"
                )
            found += benchmark.warnings(self.equity.index)
        if (ledger := self.ledger).count("fills") or ledger.actions:
            terms, shorted = Margin.of(self.settings), bool((self.shares.to_numpy() < 0).any())
            found += borrowing.idle_terms(terms, ledger.may_short, ledger.may_borrow, shorted)
        return [*found, *self.notes]

    def to_dict(self, records: bool = True) -> dict[str, Any]:
        """Everything as JSON data. Without ``records``, only the summary and the warnings."""
        found = {"strategy": self.name, **self.summary, "warnings": self.warnings}
        found |= {"loss_record": self.loss_record, "benchmark": self.benchmark}
        found |= {"currency": self.market.currency}
        if records:
            found |= {
                "params": self.strategy.params,
                "settings": self.settings.recorded(),
                "data_warnings": summarise(self.market.findings),
                "by_stock": self.by_stock,
                "losses": self.losses,
                **{kind: getattr(self.ledger, kind) for kind in RECORDS},
            }
            if self.market.currency:
                found["fills"] = self.fills  # with each listing's own price
        return dict(plain(found))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        return {
            "summary": pd.DataFrame([self.summary], pd.Index([self.name], name="strategy")),
            "returns": self.returns.to_frame(),
            "weights": self.weights,
            **({"exposure": self.exposure} if self.ledger.on_margin else {}),
            "losses": self.losses,
            "by_stock": self.by_stock,
            **{kind: self.records(kind) for kind in RECORDS},
        }


def _datetimes(days: np.ndarray) -> np.ndarray:
    """The times at which these day numbers begin."""
    return (days - UNIX_ORDINAL).astype("datetime64[D]").astype("datetime64[ns]")


_GAINS = ("capital_gain", "realised", "unrealised", "dividends", "fees")
SUMMARY_KEYS = frozenset(
    {
        *("start", "end", "initial_cash", "net_deposits", "final_value", "cash", *_GAINS),
        *metrics.measure(np.zeros(0), 1),
        *("interest", "money_weighted_return", *borrowing.KEYS),
        *("turnover", "concentration", "periods_per_year", "min_cash", "rejected_orders"),
    }
)
