"""A user's own expected returns, and any set centred on them."""

import datetime as dt
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.table import InputTable
from bt_robust.serialization import packed
from bt_robust.sources import file_of
from bt_robust.tickers import all_dropped, places
from bt_robust.uncertainty.box import Box, Uncertainty, estimated, returns_of
from bt_robust.uncertainty.forecast_tables import FIELDS, fields_in, tidy
from bt_robust.uncertainty.means import BudgetedMeans, EllipsoidMeans
from bt_robust.uncertainty.momentum import NAME, ResidualMomentum
from bt_robust.uncertainty.recentred import RecentredMoments, means_of
from bt_robust.uncertainty.returns import Returns, dates_of, frame_of, periods_of
from bt_robust.uncertainty.views import Views

if TYPE_CHECKING:
    from bt_robust.market import ReadOptions

Model = ResidualMomentum | Views
"""A part that makes forecasts from returns."""
ERRORS = 1.959964
"""The standard errors in a half-width: those of a 95% interval."""
RULES = {"estimate": "the set's own estimate", "average": "the average forecast"}


@dataclass(frozen=True, eq=False, repr=False)
class Forecasts(InputTable):
    """Your own yearly expected returns, on which a set is centred in place of the past means.

    Give it as ``forecasts`` to a strategy or to :meth:`RobustOptimizer.optimize`. A dated row is
    known at its date's close, and never earlier.

    Args:
        means: Fractions a year, so 0.08 is 8%. A mapping or a Series by ticker holds for all dates.
            A DataFrame has dates by tickers, or rows of date, ticker and forecast. Such rows may
            have a column for ``half_width`` or ``standard_error`` too.
        half_width: How far a mean may lie from its forecast, as a fraction a year. It is one
            number, or is by ticker, or dates by tickers. By default the set keeps its own widths.
        standard_error: The forecasts' standard error, in place of ``half_width`` and in the same
            unit and shapes. A box reaches 1.96 of them, and an :class:`Ellipsoid` its ``size``.
        life: How long a stock keeps its last dated forecast: a duration, by default "1y", or None
            for ever.
        missing: What a stock without a forecast gets: the set's own "estimate", which is the
            default, or the "average" of the others' forecasts.
        source: The file that the forecasts came from, as :func:`read_forecasts` records it. By
            default it is empty.

    Example:
        On monthly bars, 12% ± 6% a year is 0.5% to 1.5% a bar.

        >>> import pandas as pd
        >>> from bt_robust import Forecasts, Nominal, RobustOptimizer
        >>> forecasts = Forecasts({"A": 0.12}, half_width=0.06)
        >>> optimizer = RobustOptimizer(Nominal(), periods_per_year=12)
        >>> box = optimizer.set_of(pd.DataFrame({"A": [0.05, -0.02, 0.03]}), forecasts)
        >>> box.mean_lower.round(4).to_dict(), box.mean_upper.round(4).to_dict()
        ({'A': 0.005}, {'A': 0.015})
    """

    means: Any
    half_width: Any = None
    standard_error: Any = None
    life: str | None = "1y"
    missing: Literal["estimate", "average"] = "estimate"
    source: str = ""

    def __post_init__(self) -> None:
        found = fields_in(self.means)
        object.__setattr__(self, "means", tidy("forecasts", found["forecast"]))
        for name in FIELDS[1:]:
            given = found.get(name) if getattr(self, name) is None else getattr(self, name)
            if isinstance(given, Real):
                validate.number(name, given)
            elif given is not None:
                object.__setattr__(self, name, tidy(name, given))
        if self.half_width is not None and self.standard_error is not None:
            raise SettingError("forecasts take a half_width or a standard_error, not both")
        if self.life is not None and not durations.days_in(str(self.life)):
            raise SettingError(
                f"the life of a forecast must be a duration such as 3m, or none, not {self.life!r}"
            )
        validate.choice("the rule for missing forecasts", self.missing, RULES)

    @classmethod
    def of(cls, given: Any) -> "Forecasts | Model":
        return _model(given) or (given if isinstance(given, cls) else cls(given))

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "Forecasts | Model":
        if isinstance(given, str | os.PathLike) and not _model(given):
            from bt_robust.inputs.views import has_views

            if has_views(given, reading):
                return Views.read(given, reading)
        return _model(given) or read_forecasts(given, reading)

    def read_again(self, reading: "ReadOptions", last: dt.date | None) -> "Forecasts":
        if not self.source:
            return self
        new = read_forecasts(self.source, reading, life=self.life, missing=self.missing)
        has_widths = new.half_width is not None or new.standard_error is not None
        return new if has_widths else replace(self, means=new.means)

    def restricted(self, kept: list[str], tickers: list[str]) -> "Forecasts":
        blank = {
            name: table.reindex(kept, axis=table.ndim - 1)
            for name, table in vars(self).items()
            if hasattr(table, "axes") and all_dropped(table.axes[-1], kept, tickers)
        }
        return replace(self, **blank) if blank else self

    def _stored_fields(self) -> Any:
        return {name: packed(value) for name, value in vars(self).items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Forecasts) and self._stored_fields() == other._stored_fields()

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Those of the rows, and none for one row for all dates."""
        return self.means.index if self.means.ndim == 2 else pd.DatetimeIndex([])

    def __repr__(self) -> str:
        days = self.dates
        span = f", {days[0].date()} to {days[-1].date()}" if len(days) else ""
        return f"{self.source or 'forecasts'}, {self.means.shape[-1]} tickers{span}"

    def check_tickers(self, known: Collection[str]) -> None:
        """Refuse tables that have none of these tickers."""
        for name in ("means", *FIELDS[1:]):
            table = getattr(self, name)
            if isinstance(table, Real | None) or not table.shape[-1]:
                continue
            if max(places(known, table.axes[-1].tolist()), default=-1) < 0:
                raise DataError(
                    f"the forecasts name {validate.listing(table.axes[-1], 4)}, and the prices are "
                    f"of {validate.listing(known, 4)}; spell the tickers alike"
                )

    def _known(self, table: Any, tickers: pd.Index, day: dt.date, life: str | None) -> np.ndarray:
        """Each stock's last figure in a table, up to this day. NaN for none."""
        if isinstance(table, Real | None):
            return np.full(len(tickers), np.nan if table is None else table)
        if table.ndim == 1 and table.index.is_(tickers):
            return np.asarray(table)
        values = np.atleast_2d(table.to_numpy())
        if table.ndim == 2:
            end = pd.Timestamp(day)
            span = pd.Timedelta(days=np.ceil(durations.days_in(life or "")))
            first = table.index.searchsorted(end - span) if life else 0
            values = values[first : table.index.searchsorted(end, "right")]
        values = np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan)[::-1]
        cols = places(tickers, table.axes[-1].tolist())
        return values[np.isfinite(values).argmax(axis=0)[cols], cols]

    def _notes(
        self, yearly: np.ndarray, widths: np.ndarray, tickers: pd.Index, day: dt.date
    ) -> Iterator[str]:
        lacking = np.isnan(yearly)
        used = RULES["estimate" if lacking.all() else self.missing]
        if lacking.any():
            never = np.isnan(self._known(self.means, tickers, day, None))
            if never.any():
                yield f"no forecast: {validate.listing(tickers[never])} had {used}"
            if (stale := lacking & ~never).any():
                names = validate.listing(tickers[stale])
                yield f"stale forecast, older than {self.life}: {names} had {used}"
        if lacking.all():
            return
        stated = self.half_width is not None or self.standard_error is not None
        if stated and (bare := np.isnan(widths) & ~lacking).any():
            yield f"no width for a forecast: {validate.listing(tickers[bare])} had the set's own"
        yield from _doubts_of_size(yearly, tickers)
        days: Any = self.dates if self.means.ndim == 2 else ()
        if len(days) > 2 and (day - days[-1].date()).days > max(2 * days.diff().max().days, 31):
            yield f"the forecasts have ended: their last row is of {days[-1].date()}"


def _doubts_of_size(yearly: np.ndarray, tickers: pd.Index) -> Iterator[str]:
    """A note if annual forecasts look like percentages or like returns per bar."""
    sizes = np.abs(yearly)
    if 0.005 <= (largest := np.fmax.reduce(sizes)) < 1:
        return
    if (typical := np.nanmedian(sizes)) >= 1 or 0 < largest < 0.005:
        yield f"forecasts of a doubtful size: {typical:.2%} a year is typical of them"
    elif largest >= 3:
        at = np.nanargmax(sizes)
        yield f"forecasts of a doubtful size: {tickers[at]} has {yearly[at]:.0%} a year"


def _model(given: Any) -> Model | None:
    """The part that makes forecasts from returns, if ``given`` is one or names one."""
    if given is ResidualMomentum or (isinstance(given, str) and given == NAME):
        return ResidualMomentum()
    if isinstance(given, pd.DataFrame) and "view" in given and "ticker" not in given:
        return Views(given)
    return given if isinstance(given, Model) else None


def read_forecasts(source: Any, reading: "ReadOptions | None" = None, **more: Any) -> Forecasts:
    """The :class:`Forecasts` in a file or a table, with any ``more`` of that class's arguments."""
    if isinstance(source, Forecasts):
        return replace(source, **more) if more else source
    if not (file := file_of(source)):
        return Forecasts(source, **more)
    from bt_robust.inputs.forecasts import read_forecast_table

    table = read_forecast_table(source, reading)
    try:
        return Forecasts(table, source=file, **more)
    except DataError as error:
        raise DataError(f"{source}: {error}") from None


@dataclass(frozen=True)
class Centred:
    """``base`` with its means centred on ``forecasts``. It goes outside any other part."""

    base: Uncertainty
    forecasts: Forecasts | Model
    periods_per_year: float | None = None

    def estimate(self, returns: Returns) -> Box:
        """Build the set from simple returns, with the forecasts known on their last date."""
        box = estimated(self.base, returns)
        year = self.periods_per_year or periods_of(returns, "a yearly forecast")
        yearly, width, error, notes = self._figures(box, returns_of(box.tickers, returns), year)
        own, center = np.isnan(yearly), yearly / year

        def reach(errors: float, otherwise: np.ndarray) -> np.ndarray:
            stated = np.fmax(width, errors * error) / year
            return np.where(own | np.isnan(stated), otherwise, stated)

        old, means = box.moments, box.means
        before = means_of(old)
        half = reach(ERRORS, (before[2] - before[0]) / 2)
        low, middle, high = np.where(own, before, [center - half, center, center + half])
        if isinstance(means, BudgetedMeans | EllipsoidMeans):
            errors = means.size if isinstance(means, EllipsoidMeans) else ERRORS
            means = means.moved(np.where(own, means.center, center), reach(errors, means.reach))
        elif means is not None:
            raise SettingError(f"a {type(means).__name__} cannot be centred on forecasts")
        moments = RecentredMoments(old, (low, middle, high))
        return box.changed(moments=moments, means=means, notes=notes)

    def _figures(
        self, box: Box, returns: Returns, year: float
    ) -> tuple[np.ndarray, np.ndarray | float, np.ndarray | float, tuple[str, ...]]:
        """The annual forecasts, half-widths and standard errors, with NaN for none, and notes."""
        given = self.forecasts
        if type(given) is ResidualMomentum:  # it gives every stock a forecast, and no width
            yearly = given._means(returns, year)
            return yearly, np.nan, np.nan, tuple(_doubts_of_size(yearly, box.tickers))
        unused: tuple[str, ...] = ()
        if isinstance(given, Views):
            table = given.posterior(frame_of(returns), year, box.moments.nominal().matrix())
            low, _, high = means_of(box.moments)
            is_doubted, unused = box.means is not None or (low < high).any(), table.attrs["notes"]
            given = Forecasts(
                table["forecast"], None, table["standard_error"] if is_doubted else None
            )
        elif not isinstance(given, Forecasts):
            given = Forecasts(given.expected_returns(frame_of(returns), year))
        tables = given.means, given.half_width, given.standard_error
        dated = any(isinstance(table, pd.DataFrame) for table in tables)
        day = dates_of(returns, "a table of forecasts").max().date() if dated else dt.date.min
        yearly, width, error = (given._known(t, box.tickers, day, given.life) for t in tables)
        notes = (*unused, *given._notes(yearly, np.fmax(width, error), box.tickers, day))
        if given.missing == "average" and not np.isnan(yearly).all():
            yearly = np.where(np.isnan(yearly), np.nanmean(yearly), yearly)
        return yearly, width, error, notes
