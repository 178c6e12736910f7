"""``study``: the study's method on any prices and purchase date."""

import datetime as dt
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import durations, validate
from bt_robust.allocation import allocate
from bt_robust.audit.replay import market_days
from bt_robust.errors import DataError, SettingError
from bt_robust.market import Market, load_market
from bt_robust.market.findings import unsound
from bt_robust.market.load import Source
from bt_robust.optimize.stale import stale_holdings
from bt_robust.options import DEFAULTS
from bt_robust.research.studies import facts
from bt_robust.research.studies.holding import Holding
from bt_robust.research.studies.method import PORTFOLIO, Method, weights_of
from bt_robust.research.studies.repeats import end_of, repeated
from bt_robust.research.studies.result import Study
from bt_robust.simulation import Settings, StrategySpec
from bt_robust.simulation.backtests import common_period
from bt_robust.study_options import ACCOUNT, BOOTSTRAP, MODEL, SCREEN
from bt_robust.uncertainty import Bootstrap, MovingWindow
from bt_robust.validate import listing

_FIGURES = ["objective", "worst_mean", "worst_variance", "status"]


def study(
    prices: Source,
    date: Any = None,
    *,
    risk_aversion: float | Iterable[float] = facts.RISK_AVERSIONS,
    value_on: Any = None,
    horizon: int | str = "3m",
    repeat: int | None = None,
    study_conventions: bool = False,
    **options: Any,
) -> Study:
    """Buy the mean-variance, moving-window and bootstrap portfolios on one date, and hold them.

    Args:
        prices: As for :func:`load_market`.
        date: The purchase date. By default, one ``horizon`` before the last price.
        risk_aversion: One γ or several: 5, 50 and 100 by default.
        value_on: One or more dates for the capital gains. By default, the days within the
            ``horizon`` on which the average stock stood highest and lowest, which is hindsight.
        horizon: How long the portfolios are held: bars, or a duration. The default is "3m". The
            return plots run that long, or to the last of ``value_on`` if that is later.
        repeat: Also buy on this many dates across the history, and rank the methods.
        study_conventions: Follow the study where it differs from a backtest: closes that are not
            adjusted, no screen, no dividends, shares counted after later splits, and the defaults
            ``lookback=246``, ``sample_size=40`` and ``allocation="nearest"``.
        options: As for :func:`backtest`: ``lookback``, ``window``, the bootstrap's, ``ball``
            (a fourth method), ``max_weight``, the screen's, ``universe``, ``exclude``, ``cash``,
            ``lot_size``, ``allocation`` and the currency's. There are no trading costs.

    Example:
        >>> from bt_robust import study
        >>> found = study("demo", "2012-03-01", risk_aversion=[5, 50], value_on="2012-06-01")
        >>> found
        Study(2012-03-01, 4 stocks, 6 portfolios)
        >>> float(found.weights["moving-window", 5].sum().round(6))
        1.0
    """
    if unknown := [name for name in options if name not in (*ACCOUNT, *MODEL, *SCREEN)]:
        known = (*MODEL, *ACCOUNT, *SCREEN)
        near = validate.nearest(unknown[0], [*known, "risk_aversion", "value_on"])
        hint = near or f"; it takes {', '.join(known)}"
        raise SettingError(f"study has no option {unknown[0]}{hint}")
    validate.choice("study_conventions", study_conventions, (True, False))
    if repeat is not None:
        validate.whole("repeat", repeat, 2)
    given: dict[str, Any] = {**(facts.CONVENTIONS if study_conventions else {}), **options}

    def among(names: Iterable[str]) -> dict[str, Any]:
        return {name: given[name] for name in names if name in given}

    method = Method(
        given.get("lookback", DEFAULTS["lookback"]),
        horizon,
        tuple(dict.fromkeys(_several(risk_aversion))),
        MovingWindow(**among(["window"])),
        Bootstrap(**among(BOOTSTRAP)),
        **among(["ball", "max_weight"]),
        study_conventions=study_conventions,
        screen=among(SCREEN),
    )
    spec = StrategySpec.of("mean-variance", {"lookback": method.lookback})
    settings = Settings().changed(**among(ACCOUNT))
    market, settings, _ = common_period(load_market(prices), [spec], settings)
    days = sorted({validate.day("value_on", day) for day in _several(value_on)})
    return _study_of(market, method, settings, _purchase_bar(market, method, date), days, repeat)


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _purchase_bar(market: Market, method: Method, date: Any) -> int:
    """The last bar that is not after ``date``."""
    days, dates = market_days(market), market.dates
    first = durations.first_full(method.lookback, days)
    if date is None:
        return max(len(days) - 1 - durations.bars_in(method.horizon, days), first)
    day = pd.Timestamp(validate.day("date", date))
    if not dates[first] <= day <= dates[-1]:
        raise DataError(
            f"the purchase date must be from {dates[first].date()}, which ends the first lookback "
            f"of {durations.words(method.lookback)}, to {dates[-1].date()}, not {day.date()}"
        )
    return int(dates.searchsorted(day, "right")) - 1


def _study_of(
    market: Market,
    method: Method,
    settings: Settings,
    bar: int,
    value_on: list[dt.date],
    repeat: int | None,
) -> Study:
    date, final = market.dates[bar].date(), market.dates[-1].date()
    if wrong := [day for day in value_on if not date < day <= final]:
        raise DataError(
            f"value_on must be after the purchase on {date}, and not after the last price on "
            f"{final}; {listing(wrong)} is not"
        )
    ends = market.dates.searchsorted(pd.DatetimeIndex(value_on), "right") - 1
    last = min(
        max([end_of(method.horizon, market_days(market), bar), *ends]), len(market.dates) - 1
    )
    returns, left_out = method.returns(market, bar)
    boxes = method.boxes(returns)
    solutions = method.solve(boxes)
    weights, holding = (
        weights_of(solutions),
        Holding.of(market, bar, last, method.study_conventions),
    )
    figures = [[getattr(found, name) for name in _FIGURES] for found in solutions.values()]
    objectives = pd.DataFrame(figures, weights.columns, _FIGURES).rename_axis(PORTFOLIO)
    terms = holding.price, settings.cash, settings.lot_size, settings.allocation
    shares = weights.apply(lambda column: allocate(column, *terms).shares)
    picked = [] if value_on else _extremes(holding.average(weights.index))
    repeats, notes = (None, []) if repeat is None else repeated(market, method, repeat)
    result = Study(
        date,
        returns,
        left_out,
        boxes,
        weights,
        objectives,
        shares,
        value_on or picked,
        bool(picked),
        repeats,
        unsound(market.findings),
        market,
        method,
        settings,
        holding,
    )
    result.warnings.extend([*_warnings(result), *notes])
    return result


def _extremes(average: pd.Series) -> list[dt.date]:
    """The days after the purchase on which the average stock stood highest and lowest."""
    later = average.iloc[1:]
    return sorted({later.idxmax().date(), later.idxmin().date()}) if len(later) else []


def _warnings(result: Study) -> Iterator[str]:
    market, cash, costs = result.market, result.settings.cash, result.costs
    horizon = result.method.horizon
    if not result.value_on:
        yield f"there are no prices after {result.date}, so there are no gains or return plots"
    elif len(result.curves) <= durations.bars_in(horizon, market_days(market)) and (
        result.curves.index[-1] == market.dates[-1]
    ):
        yield f"the prices end on {market.dates[-1].date()}, before the horizon of {horizon} does"
    for day in result.value_on:
        if (stamp := pd.Timestamp(day)) not in market.dates:
            yield f"{day} has no prices, so those of {market.dates.asof(stamp).date()} are used"
    if result.value_on:
        held, end = result.held, market.dates.asof(pd.Timestamp(result.value_on[-1]))
        gone = market.close.loc[end:, held].isna().all() & market.delistings[held].isna().all()
        if gone.any():
            yield f"the prices of {listing(held[gone])} end early, and the last close is used"
    if result.method.study_conventions:
        actions = (market.splits * market.rights).loc[result.returns.index, result.returns.columns]
        if len(jumped := actions.columns[(actions != 1).any()]):
            yield (
                f"{listing(jumped)} had a split or a rights issue in the lookback, which the "
                "study's conventions count as a return"
            )
    stale = (stale_holdings(result.returns, column, ()) for _, column in result.weights.items())
    yield from [text for text in stale if text][:1]
    if costs.max() > cash * (1 + 1e-9):
        yield f"rounding to the nearest lot spends up to {costs.max():,.0f} of {cash:,.0f} in cash"
    gap = np.abs(result.shares.mul(result.prices, axis=0) / cash - result.weights).sum().max()
    if gap > 0.1:
        yield (
            f"whole lots miss the weights by up to {gap:.0%} of the cash, so the gains of the "
            "shares differ from the returns of the weights; more cash narrows the gap"
        )
