"""Short ways to write a user's Cerebro script."""

import io
import warnings

import backtrader as bt
import pandas as pd

from bt_robust import BtRobustWarning, CapitalGain


def new_cerebro(cash=1e6, **options):
    cerebro = bt.Cerebro(**{"stdstats": False, **options})
    cerebro.broker.setcash(cash)
    cerebro.addanalyzer(CapitalGain)
    return cerebro


def frame_of(market, ticker):
    names = ("open", "high", "low", "close", "volume")
    table = pd.DataFrame({name: getattr(market, name)[ticker] for name in names})
    return table.dropna(subset="close").dropna(axis=1, how="all")


def csv_feed(frame):
    """As a CSV file is read: each bar is stamped at the end of its day."""
    columns = dict.fromkeys(("open", "high", "low", "volume", "openinterest"), -1)
    columns |= {name: at for at, name in enumerate(frame, start=1)}
    text = io.StringIO(frame.to_csv(float_format="%.17g"))
    return bt.feeds.GenericCSVData(dataname=text, name="csv", dtformat="%Y-%m-%d", **columns)


def finished(cerebro):
    """The first strategy after the run, and our warnings on it as one text."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", BtRobustWarning)
        strategy = cerebro.run()[0]
    return strategy, "\n".join(str(w.message) for w in said if w.category is BtRobustWarning)


def fills_of(strategy):
    return strategy.analyzers.capitalgain.fills


def by_bar(**steps):
    """A plain strategy that calls ``bar1``, ``bar2`` and so on, or has these other methods."""
    methods = {name: step for name, step in steps.items() if not name.startswith("bar")}

    def next(self):
        steps.get(f"bar{len(self)}", lambda self: None)(self)

    return type(bt.Strategy)("Plain", (bt.Strategy,), {"next": next, **methods})


def brief(fills):
    """The day of the month, the shares and the price of each fill."""
    return [(fill.date.day, fill.shares, round(fill.price, 6)) for fill in fills]
