"""``Study``: what the study's method gives on one purchase date."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bt_robust.display import Shown
from bt_robust.market import Market
from bt_robust.research.studies.holding import Holding
from bt_robust.research.studies.method import Method
from bt_robust.research.studies.repeats import ranking
from bt_robust.serialization import plain
from bt_robust.simulation import Settings
from bt_robust.uncertainty import Box

MOST_COVARIANCES = 100
"""The tables of covariances have at most this many stocks: those with the largest weights."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """Portfolios that are bought on one date and held. Get one from :func:`study`.

    A portfolio is named by its method and its risk aversion, as in ``weights["bootstrap", 5]``.

    Attributes:
        date: The purchase date.
        returns: The returns that the estimates come from, dates by tickers.
        left_out: The reason for each stock that could not be bought.
        sets: Each method's :class:`Box`.
        weights, shares: Tickers by portfolios.
        objectives: By portfolio, the minimised ``objective`` γ/2 · xᵀΣx − μᵀx, with the
            ``worst_mean`` and the ``worst_variance`` in it, all per bar, and the ``status``.
        value_on: The valuation dates.
        hindsight: Whether those were picked from the later prices.
        repeats: The ``return``, annual ``volatility`` and ``objective`` of each portfolio on each
            of many purchase dates. None without ``repeat``.
        market, method, settings: What it was made from.
    """

    date: dt.date
    returns: pd.DataFrame
    left_out: dict[str, str]
    sets: dict[str, Box]
    weights: pd.DataFrame
    objectives: pd.DataFrame
    shares: pd.DataFrame
    value_on: list[dt.date]
    hindsight: bool
    repeats: pd.DataFrame | None
    warnings: list[str]
    market: Market
    method: Method
    settings: Settings
    _holding: Holding

    def __repr__(self) -> str:
        stocks, portfolios = self.weights.shape
        return f"Study({self.date}, {stocks} stocks, {portfolios} portfolios)"

    @property
    def prices(self) -> pd.Series:
        """The price paid for a share."""
        return self._holding.price[self.weights.index]

    @property
    def costs(self) -> pd.Series:
        """What each portfolio's shares cost."""
        return self.prices @ self.shares

    @cached_property
    def gains(self) -> dict[dt.date, pd.DataFrame]:
        """For each valuation date, the capital gain: tickers by portfolios."""
        return {day: self.gains_of(self.shares, day) for day in self.value_on}

    def gains_of(self, shares: pd.DataFrame, day: Any) -> pd.DataFrame:
        """The capital gain of any ``shares`` from the purchase to a day within the plots."""
        return self._holding.gains(shares, day)

    @cached_property
    def valuations(self) -> pd.DataFrame:
        """By date, the ``average_stock``'s change in price since the purchase."""
        average = self._holding.average(self.weights.index)
        changes = [average.asof(pd.Timestamp(day)) for day in self.value_on]
        return pd.DataFrame({"average_stock": changes}, pd.Index(self.value_on, name="date"))

    @cached_property
    def totals(self) -> pd.DataFrame:
        """By date and portfolio, the ``cost``, ``capital_gain``, ``dividends``, and ``return``.

        The return is the capital gain and the dividends, over the cost.
        """
        rows = [
            (day, *name, self.costs[name], gains[name].sum(), income)
            for day, gains in self.gains.items()
            for name, income in self._holding.income(self.shares, day).items()
        ]
        levels = ["date", *self.weights.columns.names]
        table = pd.DataFrame(rows, columns=[*levels, "cost", "capital_gain", "dividends"])
        table["return"] = (table["capital_gain"] + table["dividends"]) / table["cost"]
        return table.set_index(levels)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The return of the weights since the purchase: dates by portfolios."""
        return self._holding.returns(self.weights)

    @cached_property
    def ranking(self) -> pd.DataFrame | None:
        """The methods' mean figures and ranks over the ``repeats``, with Friedman's p-value."""
        return None if self.repeats is None else ranking(self.repeats)

    @property
    def held(self) -> pd.Index:
        """The stocks that any portfolio holds, those with the largest weights first."""
        total = self.weights.sum(axis=1)[self.weights.max(axis=1) >= 5e-6]
        return total.sort_values(ascending=False, kind="stable").index

    @cached_property
    def mean_bounds(self) -> pd.DataFrame:
        """By ticker, the mean return per bar, and its bounds in the two boxes."""
        columns = {"mean": self.sets["mean-variance"].mean_lower}
        for name in ("moving-window", "bootstrap"):
            box = self.sets[name]
            columns |= {f"{name}_lower": box.mean_lower, f"{name}_upper": box.mean_upper}
        return pd.DataFrame(columns).rename_axis("ticker")

    def covariance_bounds(self, method: str, most: int = MOST_COVARIANCES) -> pd.DataFrame:
        """A method's bounds on the covariances per bar, for the ``most`` stocks by weight."""
        box = self.sets[method]
        at = np.sort(np.argsort(-self.weights.sum(axis=1).to_numpy(), kind="stable")[:most])
        i, j = np.repeat(at, len(at)), np.tile(at, len(at))
        sides = [box.moments.pairs(i, j, upper).reshape(len(at), -1) for upper in (False, True)]
        names = box.tickers[at]
        index = pd.MultiIndex.from_product([names, ["lower", "upper"]], names=["ticker", "bound"])
        return pd.DataFrame(np.hstack(sides).reshape(-1, len(at)), index, names.rename("stock"))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that are exported. A portfolio's column is named as in "bootstrap_5"."""
        found = {
            "mean_bounds": self.mean_bounds,
            "window_covariance_bounds": self.covariance_bounds("moving-window"),
            "bootstrap_covariance_bounds": self.covariance_bounds("bootstrap"),
            "weights": named(self.weights),
            "objectives": self.objectives,
            "shares": named(self.shares).assign(price=self.prices),
            **{f"gains_{day}": named(gains) for day, gains in self.gains.items()},
            "totals": self.totals,
            "valuations": self.valuations,
            "curves": named(self.curves),
        }
        if self.repeats is not None:
            found |= {"ranking": self.ranking, "repeats": self.repeats}
        return found

    def to_dict(self) -> dict[str, Any]:
        """The tables, the dates and the warnings as JSON data."""
        names = ("date", "value_on", "hindsight", "left_out", "warnings")
        return dict(plain({name: getattr(self, name) for name in names} | self.tables()))


def named(table: pd.DataFrame, form: str = "{}_{:g}") -> pd.DataFrame:
    """A table of portfolios, with one name for each in place of its method and risk aversion."""
    names = pd.Index([form.format(*each) for each in table.columns], name="portfolio")
    return table.set_axis(names, axis=1)
