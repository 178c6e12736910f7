"""``outlook``: what may lie ahead for today's holdings or a strategy's weights."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bt_robust import validate
from bt_robust.errors import DataError, SettingError
from bt_robust.inputs.statements import holdings_of, spelt
from bt_robust.ledger.cash import CashRate
from bt_robust.market import Market, load_market
from bt_robust.market.findings import unsound
from bt_robust.market.load import Source
from bt_robust.options import SETTINGS
from bt_robust.research.outlooks import caveats
from bt_robust.research.outlooks.paths import accumulate, draw_growth
from bt_robust.research.outlooks.replay import NAMED_DATES, levels_of, replay, spans, worst
from bt_robust.research.outlooks.result import PERCENTILES, Outlook, Question
from bt_robust.simulation import Settings, StrategySpec
from bt_robust.simulation.conversion import in_account_currency
from bt_robust.simulation.decision.decide import decision_of
from bt_robust.simulation.settings import apply_options

NEARLY_ALL, ENOUGH, FEWEST = 0.9, 24, 12
"""The range uses the months in which ``NEARLY_ALL`` of the holdings have prices, if those are
``ENOUGH``. Otherwise it uses every month that has a return, and it needs the ``FEWEST``."""


def outlook(
    prices: Source,
    strategy: Any = None,
    settings: Settings | None = None,
    *,
    holdings: Any = None,
    years: float = 10,
    goal: float | None = None,
    dates: Mapping[str, Any] | None = None,
    stand_ins: Mapping[str, str] | None = None,
    annual_return: float | None = None,
    inflation: float = 0.0,
    paths: int = 10_000,
    seed: int = 0,
    **options: Any,
) -> Outlook:
    """Replay a portfolio through the history's worst periods, and give a range for its future.

    Args:
        prices: As for :func:`backtest`. The last close is today.
        strategy: As for :func:`backtest`. Its weights today are the portfolio. By default the
            portfolio is the ``holdings``, or the option ``weights``.
        settings: The :class:`Settings`. The outlook uses ``cash``, ``deposit``, ``cash_rate`` and
            the currency. ``start`` and ``end`` cut the history.
        holdings: Shares by ticker, negative if short, or a table or a file of them. Beside
            holdings, the cash is 0 unless it is given.
        years: How far to look ahead, 10 by default.
        goal: An amount whose chance you want to know.
        dates: Periods of your own to replay, as a start and an end by name.
        stand_ins: For a young stock, the ticker whose returns it takes before its first price.
        annual_return: The compound return to centre the range on. By default, the history's.
        inflation: An annual rate. With it, future amounts are in today's money, and the deposit
            rises with prices. The default is 0.
        paths: The number of futures to draw, 10,000 by default.
        seed: The seed of the draws, and of a strategy that has one.
        **options: Settings and parameters of the strategy, as for :func:`backtest`.

    Returns:
        An :class:`Outlook`.

    Example:
        >>> from bt_robust import outlook
        >>> ahead = outlook("demo", holdings={"IBM": 100}, years=5, deposit=500)
        >>> round(ahead.value), round(ahead.final["paid_in"])
        (20291, 50291)
        >>> ahead.named_dates["return"].round(2).to_dict()
        {'Dot-com bust': -0.54, 'Financial crisis': -0.28}
    """
    question = Question(
        years, goal, dates or {}, stand_ins or {}, annual_return, inflation, paths, seed
    )
    own_cash = "cash" in options or getattr(settings, "cash", Settings.cash) != Settings.cash
    strategy = strategy_for(strategy, [name for name in options if name not in SETTINGS])
    spec, settings = apply_options(
        "equal-weight" if strategy is None else strategy, settings, options
    )
    if spec.accepts("seed") and seed:
        spec = StrategySpec.of(spec, {"seed": seed})
    if holdings is not None and not own_cash:
        settings = replace(settings, cash=0.0)
    market = load_market(prices, run_from=settings.start or settings.end)
    return outlook_of(market, spec if strategy is not None else None, settings, holdings, question)


def strategy_for(strategy: Any, parameters: list[str]) -> Any:
    """The strategy that these parameters are for: the one named, or else fixed weights, or None."""
    if strategy is not None or not parameters:
        return strategy
    if "weights" not in parameters:
        raise SettingError(
            f"an outlook without a strategy has no option {validate.listing(parameters)}; name a "
            "strategy, or leave that out"
        )
    return "fixed-weights"


def outlook_of(
    market: Market,
    spec: StrategySpec | None,
    settings: Settings,
    holdings: Any,
    question: Question,
    loan: float = 0.0,
) -> Outlook:
    """:func:`outlook`, with the options applied already. A ``loan`` is subtracted from the cash."""
    given, asked = market, settings
    holdings = settings.holdings if holdings is None else holdings
    settings = replace(settings, holdings=None)
    market = in_account_currency(market, settings)[0].between(None, settings.end)
    today = market.dates[-1].date()
    held, values = _valued(holdings, market, settings)
    value = settings.cash - loan + math.fsum(values)
    if not (value > 0 or (value == 0 and spec is not None and settings.deposit > 0)):
        raise SettingError(
            f"the holdings and the cash are worth {value:,.2f}; give holdings, or more cash"
        )
    weights, warnings = values / (value or 1), unsound(market.findings)
    if spec is not None:
        start_with = settings if value else replace(settings, cash=Settings.cash)
        limited = any(spec.reads(n) and spec.value(n) for n in ("max_loss", "drawdown_limit"))
        entry = decision_of(given, spec, start_with, None, held, calibrate=limited).rebalance
        weights = pd.Series(entry.limits.get("wanted", entry.targets), dtype=float)
        warnings += entry.note.split("; ") if entry.note else []
    weights = weights[weights != 0].sort_values(ascending=False).rename_axis("ticker")
    if weights.empty:
        raise SettingError("the portfolio holds no stock; give --holdings, --weights or --strategy")

    stand_ins = _stand_ins(question.stand_ins, weights, market)
    levels = levels_of(market, list(weights.index), stand_ins)
    levels = levels.loc[settings.start and pd.Timestamp(settings.start) :]
    if levels.empty:
        raise SettingError(f"start ({settings.start}) is after the last price ({today})")
    months = spans(levels, weights, 1)
    used = _months_to_draw(months, market, weights)
    rate = CashRate.of(settings.cash_rate)
    interest = (1 - weights.sum()) * ((1 + rate.on(today)) ** (1 / 12) - 1) if rate else 0.0
    returns = used["return"].to_numpy() + interest
    history = _history(used, returns)

    warnings += caveats.on_gaps(market, weights, stand_ins, months, used)
    warnings += caveats.on_prices(market, list(weights.index), used)
    warnings += caveats.on_history(returns, history["annual_return"], question)
    named = _named_dates(levels, weights, question)
    early = [name for name, (_, end) in NAMED_DATES.items() if end < str(history["start"])]
    past = worst(months, 5), worst(spans(levels, weights, 12), 3), named
    worst_months, worst_years, named = (t.assign(amount=t["return"] * value) for t in past)
    return Outlook(
        date=today,
        value=value,
        weights=weights.rename("weight"),
        range=_range(returns, value, settings.deposit, market.dates[-1], question),
        worst_months=worst_months,
        worst_years=worst_years,
        named_dates=named,
        history=history,
        leaves_out=caveats.left_out(market, weights, question, spec is not None, early),
        warnings=warnings,
        question=question,
        strategy=spec,
        settings=asked,
        market=market,
        holdings=held,
    )


def _valued(
    holdings: Any, market: Market, settings: Settings
) -> tuple[dict[str, float], pd.Series]:
    """The shares by ticker, and their values at the last close."""
    given = holdings_of(holdings, market.tickers, lot=settings.lot_size)
    held = {ticker: shares for ticker, (shares, _) in given.items()}
    for ticker, shares in held.items():
        if ticker not in market.close:
            last = market.dates[-1].date()
            raise DataError(f"holdings names {ticker}, which has no price up to {last}")
        validate.number(f"the holding of {ticker}", shares, -1e15, 1e15)
    return held, pd.Series(held, dtype=float) * market.last_close[list(held)].iloc[-1]


def _stand_ins(given: Mapping[str, str], weights: pd.Series, market: Market) -> dict[str, str]:
    found = {spelt(a, market.tickers): spelt(b, market.tickers) for a, b in given.items()}
    for ticker, other in found.items():
        if ticker not in weights:
            raise SettingError(f"stand_ins names {ticker}, which the portfolio does not hold")
        if other not in market.close:
            raise DataError(f"stand_ins names {other}, which has no prices")
    return found


def _months_to_draw(months: pd.DataFrame, market: Market, weights: pd.Series) -> pd.DataFrame:
    used = months[months["covered"] >= NEARLY_ALL]
    used = used if len(used) >= ENOUGH else months.dropna(subset="return")
    if len(used) >= FEWEST:
        return used
    remedy = "give longer prices"
    if young := [t for t in weights.index if any(t in row for row in months["missing"])]:
        remedy = (
            f"the history is short for {caveats.without_history(market, weights, young)}, so name "
            f"a similar stock with --stand-ins {young[0]}=TICKER"
        )
    raise DataError(f"an outlook needs {FEWEST} whole months, and there are {len(used)}; {remedy}")


def _history(used: pd.DataFrame, returns: np.ndarray) -> dict[str, Any]:
    if (returns <= -1).all():
        raise DataError("these weights lost everything in every month; lower the leverage")
    return {
        "start": used["start"].iloc[0].date(),
        "end": used["end"].iloc[-1].date(),
        "months": len(used),
        "annual_return": math.expm1(12 * np.log1p(returns).mean()) if min(returns) > -1 else -1.0,
        "volatility": float(returns.std(ddof=1) * math.sqrt(12)),
    }


def _named_dates(levels: pd.DataFrame, weights: pd.Series, question: Question) -> pd.DataFrame:
    """The user's periods, and the well-known ones that lie within the prices."""
    first, last = (str(day.date()) for day in levels.index[[0, -1]])
    dates = {name: (str(start), str(end)) for name, (start, end) in question.dates.items()}
    for name, (start, end) in dates.items():
        if start < first or end > last:
            raise DataError(f"{name} is not within the prices, which run from {first} to {last}")
    dates |= {
        name: (start, end)
        for name, (start, end) in NAMED_DATES.items()
        if first <= start and end <= last and name not in dates
    }
    starts, ends = (pd.DatetimeIndex([span[at] for span in dates.values()]) for at in (0, 1))
    found = replay(levels, weights, starts, ends).set_axis(pd.Index(list(dates), name="name"))
    if len(
        empty := found.index[(found["start"] == found["end"]) & found.index.isin(question.dates)]
    ):
        raise DataError(f"there is no bar within {empty[0]}; give a longer period")
    return found[found["start"] < found["end"]]


def _range(
    returns: np.ndarray, value: float, deposit: float, today: pd.Timestamp, question: Question
) -> pd.DataFrame:
    mean = None if question.annual_return is None else math.log1p(question.annual_return) / 12
    growth = draw_growth(returns, question.months, question.paths, question.seed, mean)
    values, empty = accumulate(growth / (1 + question.inflation) ** (1 / 12), value, deposit)
    steps = range(question.months + 1)
    paid_in = value + deposit * np.array(steps)
    percentiles = np.percentile(values, list(PERCENTILES.values()), axis=0)
    columns = dict(zip(PERCENTILES, percentiles, strict=True)) | {
        "paid_in": paid_in,
        "loss_chance": (values < paid_in * (1 - 1e-12)).mean(axis=0),
        "run_out_chance": empty.mean(axis=0),
        "goal_chance": np.nan if question.goal is None else (values >= question.goal).mean(axis=0),
    }
    dates = pd.DatetimeIndex([today + pd.DateOffset(months=step) for step in steps], name="date")
    return pd.DataFrame(columns, dates)
