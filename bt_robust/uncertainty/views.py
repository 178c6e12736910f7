"""Views on returns, blended with a benchmark's implied returns by Black–Litterman."""

import datetime as dt
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.sources import file_of
from bt_robust.tickers import matched, matched_keys, places
from bt_robust.uncertainty.returns import checked_returns, dates_of, periods_of

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions


@dataclass(frozen=True, repr=False)
class Views(InputTable):
    """Views on annual returns, blended with those that a benchmark implies (Black–Litterman).

    Give it as ``forecasts``. The implied returns are ``cash_rate`` + ``risk_aversion`` × Σw, with
    errors of covariance ``tau`` × Σ, where Σ is the set's own estimate. A set that doubts its means
    takes the blend's standard errors for its widths, and :class:`Nominal` trusts the blend.

    Args:
        views: Annual returns by view. "AAPL" is a stock's return, and "IBM - MSFT" is a difference.
            A value may be a pair of the return and its confidence. Dated views are a mapping of
            these by date. A file or a DataFrame has the columns view and return, and may have date
            and confidence.
        confidence: How far a view moves the implied return towards itself, from 0 to 1 (Idzorek,
            2007). It is one number, by default 0.5, or a mapping by view.
        weights: The benchmark's weights w: a mapping by ticker, a file or "equal". By default they
            are a strategy's ``benchmark_weights``, or else equal.
        risk_aversion: The market's, 2.5 by default.
        tau: It scales the standard errors, and changes no forecast. The default is 0.05.
        cash_rate: The annual return on cash. By default a strategy takes the account's rate, and
            the optimiser alone takes zero.
        life: How long a dated view holds, unless it is stated again: by default "1y", or None for
            ever. It is known at its date's close, and never earlier.
        source: The file that the views came from. By default it is empty.

    Example:
        The stocks are uncorrelated, with variances of 0.04. So each has an implied return of
        2.5 × 0.04 × ½ = 5%, and A's moves half of the way to the view.

        >>> import pandas as pd
        >>> from bt_robust import Views
        >>> yearly = pd.DataFrame({"A": [-0.2, 0, 0.2, 0.2, -0.2], "B": [-0.2, 0, -0.2, 0.2, 0.2]})
        >>> Views({"A": 0.11}).posterior(yearly, 1)["forecast"].round(4).to_dict()
        {'A': 0.08, 'B': 0.05}
    """

    views: Any
    confidence: Any = 0.5
    weights: Any = None
    risk_aversion: float = 2.5
    tau: float = 0.05
    cash_rate: float | None = None
    life: str | None = "1y"
    source: str = ""

    def __post_init__(self) -> None:
        values = vars(self)
        values.update(source=file_of(self.views) or self.source, views=_by_date(self.views))
        if isinstance(self.confidence, Mapping | pd.Series):
            values["confidence"] = given = dict(self.confidence)
            if unknown := given.keys() - {view for row in self.views.values() for view in row}:
                raise SettingError(f"confidence names {validate.listing(unknown)}: no such view")
        for row in self.views.values():
            for view, (_, own) in row.items():
                validate.number(f"the confidence in {view}", self._confidence(view, own), 0, 1)
        if isinstance(self.weights, Mapping | pd.Series):
            values["weights"] = dict(self.weights)
        elif not (self.weights is None or str(self.weights) == "equal"):
            from bt_robust.inputs.weights import read_weights

            values["weights"] = read_weights(self.weights)
        for ticker, weight in self.weights.items() if isinstance(self.weights, dict) else ():
            validate.number(f"the benchmark's weight of {ticker}", weight)
        validate.number("the market's risk aversion", self.risk_aversion)
        validate.number("tau", self.tau, strict=True)
        if self.cash_rate is not None:
            validate.yearly("the cash rate", self.cash_rate, -1, 2)
        if self.life is not None and not durations.days_in(str(self.life)):
            raise SettingError(
                f"the life of a view must be a duration such as 3m, or none, not {self.life!r}"
            )

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        names = dict.fromkeys(view for row in self.views.values() for view in row)
        return f"Views({self.source or validate.listing(names, 4)})"

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "Views":
        return cls(_by_date(given, reading), source=file_of(given))

    def read_again(self, reading: "ReadOptions", last: dt.date | None) -> "Views":
        return replace(self, views=_by_date(self.source, reading)) if self.source else self

    def restricted(self, kept: list[str], tickers: list[str]) -> "Views":
        """Without the views on stocks that are not ``kept``."""
        gone = set(tickers).difference(kept)
        views = {
            day: {k: v for k, v in row.items() if gone.isdisjoint(matched(_legs(k), tickers))}
            for day, row in self.views.items()
        }
        sure = {
            day: {view: (value, self._confidence(view, own)) for view, (value, own) in row.items()}
            for day, row in views.items()
        }
        return replace(self, views=sure, confidence=0.5)

    def check_tickers(self, known: Collection[str]) -> None:
        """Refuse views on stocks without prices."""
        legs = dict.fromkeys(leg for row in self.views.values() for v in row for leg in _legs(v))
        if unknown := [leg for leg, at in zip(legs, places(legs, known), strict=True) if at < 0]:
            raise DataError(
                f"the views name {validate.listing(unknown)}, for which there are no prices; a "
                'relative view has spaces, as in "IBM - MSFT"'
            )

    def posterior(
        self, returns: pd.DataFrame, periods_per_year: float | None = None, covariance: Any = None
    ) -> pd.DataFrame:
        """Each stock's annual ``forecast`` and ``standard_error``, on the last date of ``returns``.

        ``covariance`` is per bar, and by default the sample's. The table's ``attrs["notes"]`` name
        the views and the weights that could not be used.
        """
        tickers, year = returns.columns, periods_per_year or periods_of(returns, "a yearly view")
        if covariance is None:
            covariance = np.atleast_2d(np.cov(checked_returns(returns), rowvar=False))
        risk = year * np.asarray(covariance)
        views, notes = self._known(returns)
        weights = np.ones(len(tickers))
        if isinstance(self.weights, dict):
            named = matched_keys(self.weights, tickers)
            weights = np.array([named.get(ticker, 0.0) for ticker in tickers])
            if not weights.any():
                raise DataError("the views' benchmark has none of these stocks")
            if absent := [name for name, w in named.items() if w and name not in tickers]:
                notes.append(f"the views' benchmark was rescaled: no {validate.listing(absent)}")
        prior = (self.cash_rate or 0.0) + self.risk_aversion * risk @ weights / weights.sum()
        picks, (stated, sure) = np.zeros((len(views), len(tickers))), np.zeros((2, len(views)))
        for at, (view, figures) in enumerate(views.items()):
            cols = places(_legs(view), tickers)
            picks[at, cols], (stated[at], sure[at]) = [1, -1][: len(cols)], figures
        shared = picks @ risk
        doubt = shared @ picks.T
        doubt[np.diag_indices(len(views))] /= sure
        gain = (np.linalg.pinv(doubt, 1e-12, hermitian=True) @ shared).T if views else shared.T
        forecast = prior + gain @ (stated - picks @ prior)
        if (np.abs(picks @ forecast - stated)[sure == 1] > 1e-6).any():
            raise DataError("views with a confidence of 1 contradict each other; lower one")
        variance = self.tau * (risk.diagonal() - (gain * shared.T).sum(axis=1))
        errors = np.sqrt(np.maximum(variance, 0))
        table = pd.DataFrame({"forecast": forecast, "standard_error": errors}, tickers)
        table.attrs["notes"] = tuple(notes)
        return table

    def _known(self, returns: pd.DataFrame) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """The return and the confidence of each view in force, and notes on the others."""
        today = first = ""
        if any(self.views):
            day = dates_of(returns, "a dated view").max().date()
            span = dt.timedelta(days=math.ceil(durations.days_in(self.life or "")))
            today, first = day.isoformat(), (day - span).isoformat() if self.life else ""
        latest = {
            frozenset(matched(_legs(view), returns.columns)): (date, view, value, own)
            for date, row in self.views.items()
            if date <= today
            for view, (value, own) in row.items()
        }
        found, stale, absent = {}, [], []
        for legs, (date, view, value, own) in latest.items():
            if not (sure := self._confidence(view, own)):
                continue
            if date < first:
                stale.append(view)
            elif not legs <= {*returns.columns}:
                absent.append(view)
            else:
                found[view] = value, sure
        reasons = {
            f"stale view, older than {self.life}": stale,
            "view on a stock that may not be bought": absent,
        }
        notes = [f"{why}: {validate.listing(v)} was not used" for why, v in reasons.items() if v]
        if today and not latest:
            notes.append("no view yet: the implied returns alone were used")
        return found, notes

    def _confidence(self, view: str, own: float | None) -> Any:
        usual = self.confidence
        return own if own is not None else usual.get(view, 0.5) if type(usual) is dict else usual


def _legs(view: str) -> list[str]:
    """The ticker of an absolute view, or the two of a relative one."""
    return re.split(r"\s+[-−–]\s+", view.strip())


def _by_date(given: Any, reading: "ReadOptions | None" = None) -> dict[str, dict[str, Any]]:
    """[return, confidence or None] by view, under each ISO date in order, or under "" for all."""
    if isinstance(given, pd.DataFrame) and not {"view", "views"} & {*map(_lower, given.columns)}:
        given = {day: row.dropna() for day, row in given.iterrows()}  # dates by views
    if not isinstance(given, Mapping | pd.Series):
        from bt_robust.inputs.views import read_view_table

        table = read_view_table(given, reading).astype(object)
        rows = [
            (row.get("date", ""), row["view"], (row["return"], row.get("confidence")))
            for row in table.where(table.notna(), None).to_dict("records")
        ]
    elif all(isinstance(row, Mapping | pd.Series) for _, row in given.items()):
        rows = [(day, view, value) for day, row in given.items() for view, value in row.items()]
    else:
        rows = [("", view, value) for view, value in given.items()]
    found: dict[str, dict[str, Any]] = {}
    seen = set()
    for date, view, figures in rows:
        day = "" if date == "" else validate.day("the date of a view", date).isoformat()
        value, own = (
            figures if isinstance(figures, tuple | list) and figures[1:] else (figures, None)
        )
        legs = _legs(view) if isinstance(view, str) else []
        if len(legs) not in (1, 2) or not all(legs) or len({*map(_lower, legs)}) < len(legs):
            raise SettingError(f'a view is such as "AAPL" or "IBM - MSFT", not {view!r}')
        if (key := (day, frozenset(map(_lower, legs)))) in seen:
            raise SettingError(f"the views have {view} twice{day and ' on '}{day}; keep one")
        seen.add(key)
        if not isinstance(value, Real) or math.isnan(value):
            raise SettingError(f"the view {view} needs an annual return, not {value!r}")
        validate.yearly(f"the view {view}", abs(value), -1, 2)
        found.setdefault(day, {})[view] = [float(value), own]
    return dict(sorted(found.items()))


def _lower(name: Any) -> str:
    return str(name).lower()
