"""``decide``: the weights and the lots to buy on one date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bt_robust import audit, validate
from bt_robust.allocation import lot_of
from bt_robust.display import Shown
from bt_robust.errors import DataError, SettingError, SolverError
from bt_robust.inputs.statements import holdings_of
from bt_robust.ledger.records import Ledger, Rebalance
from bt_robust.ledger.state import State
from bt_robust.market import Market, load_market
from bt_robust.market.findings import unsound
from bt_robust.market.load import Source
from bt_robust.optimize import RobustOptimizer
from bt_robust.rebalancing import Snapshot
from bt_robust.rebalancing.idle_options import idle
from bt_robust.serialization import fields_of, plain
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.conversion import check_not_held, converted_benchmark, with_units
from bt_robust.simulation.decision.calibration import Past, calibrated
from bt_robust.simulation.decision.reasons import estimates_of, limits_met, risk_of, tails_of
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.drivers.resuming import Running
from bt_robust.simulation.result.borrowing import idle_terms
from bt_robust.simulation.settings import Settings, apply_options
from bt_robust.simulation.spec import StrategySpec


@dataclass(frozen=True, eq=False, repr=False)
class Decision(Shown):
    """One rebalance, priced at the deciding close. Get one from :func:`decide`.

    Attributes:
        table: By ticker, the target ``weight``, ``price``, ``shares`` to hold, their ``value``, the
            ``trade`` in shares that leads there, the ``lots`` held, and the ``risk_share``.
        cash, fees: The money that is left, and what the trades cost.
        risk: Yearly figures as shares of the account, and under "NAME_amount" in money.
            ``volatility`` is that of these lots over the lookback. ``worst_volatility`` and
            ``worst_return`` are the set's for the weights, or None. Returns include interest.
            ``yearly_loss_bound`` is
            :attr:`loss_bound` scaled by the square root of time, and is not calibrated.
            ``estimated_return`` is the mean return of the weights at the :attr:`estimates`.
            With a benchmark it has the lots' ``tracking_error``. Under :class:`MinCVaR` or
            :class:`MaxCVaR` it has their ``cvar`` and ``worst_cvar``, which are for one bar.
        estimates: The annual ``estimated_return`` and ``volatility`` of each stock that is held or
            could be bought. The return is the forecast, or else the mean over the lookback.
        binding: The ``constraint`` and the ``detail`` of each limit that the weights sit on.
        optimizer: None if the strategy has none.
        warnings: The limits that these lots break, any doubtful rate, unsound prices, and each part
            of the rebalance's note.
        loss_record: That of the backtest on which the loss bound was calibrated.
        strategy, settings, market: What it was made from.
    """

    rebalance: Rebalance
    table: pd.DataFrame
    cash: float
    fees: float
    snapshot: Snapshot
    optimizer: RobustOptimizer | None
    warnings: list[str] = field(default_factory=list)
    loss_record: dict[str, Any] | None = None
    risk: dict[str, float | None] = field(default_factory=dict)
    binding: list[dict[str, str]] = field(default_factory=list)
    strategy: StrategySpec = field(default_factory=StrategySpec)
    settings: Settings = field(default_factory=Settings)
    market: Market | None = None
    estimates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        entry = self.rebalance
        return (
            f"Decision({entry.date}, {len(entry.shares)} stocks, {len(entry.orders)} orders, "
            f"loss bound {self.loss_bound:.1%})"
        )

    @property
    def loss_bound(self) -> float:
        """The share of the account that the loss until the next rebalance stays within."""
        return self.rebalance.loss_bound or 0.0

    @property
    def loss_amount(self) -> float:
        """:attr:`loss_bound` in money."""
        return self.loss_bound * self.rebalance.value

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON data."""
        found = fields_of(self.rebalance)
        found |= {"weights": found.pop("targets"), "prices": self.table["price"]}
        found |= {"loss_amount": self.loss_amount, "loss_record": self.loss_record}
        held = self.table[self.table["shares"] != 0]
        found |= {"lots": held["lots"], "risk_shares": held["risk_share"]}
        if self.market is not None and "listed_price" in self.table:
            found |= {"currency": self.market.currency, "currencies": self.table["currency"]}
            found |= {"listed_prices": self.table["listed_price"]}
        names = ("risk", "estimates", "binding", "cash", "fees", "warnings")
        return dict(plain(found | {name: getattr(self, name) for name in names}))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that :func:`write_csv` exports."""
        return {"holdings": self.table}


def decide(
    prices: Source,
    strategy: Any = "moving-window",
    settings: Settings | None = None,
    *,
    date: Any = None,
    holdings: Any = None,
    calibrate: bool | None = None,
    **options: Any,
) -> Decision:
    """What a strategy would order at the last close not after ``date``.

    Args:
        prices, strategy, settings, options: As for :func:`backtest`.
        date: The deciding day. By default the last.
        holdings: Shares by ticker, or a table or a file of them, besides the settings' cash.
        calibrate: Unless it is False, a backtest calibrates the loss bound: on the whole history
            with ``max_loss``, and else, since it changes no order, on the last periods.

    Example:
        >>> from bt_robust import decide
        >>> plan = decide("demo", "equal-weight", cash=100_000, tradable=["IBM", "MSFT"])
        >>> plan.table["weight"].to_dict(), plan.table["shares"].to_dict()
        ({'IBM': 0.5, 'MSFT': 0.5}, {'IBM': 246, 'MSFT': 1789})
    """
    spec, settings = apply_options(strategy, settings, options)
    if calibrate is not None and spec.accepts("calibrate"):  # a user's class had the name first
        spec, calibrate = StrategySpec.of(spec, {"calibrate": calibrate}), None
    return decision_of(prices, spec, settings, date, holdings, calibrate is not False)


def check_holdings(held: Mapping[str, float], market: Market, settings: Settings) -> None:
    """Refuse shares that the market does not price, and fractions where lots are whole."""
    for ticker, shares in held.items():
        if ticker not in market.close:
            last = market.dates[-1].date()
            raise DataError(f"holdings names {ticker}, which has no price up to {last}")
        check = validate.whole if lot_of(settings.lot_size, ticker) >= 1 else validate.number
        check(f"the holding of {ticker}", shares, -(10**15))


def decision_of(
    prices: Source,
    spec: StrategySpec,
    settings: Settings,
    date: Any,
    holdings: Any,
    calibrate: bool,
) -> Decision:
    """:func:`decide`, for a strategy and settings that have their options already."""
    if not spec.rebalances:
        raise SettingError(f"{spec.name} gives no weights; derive it from RebalanceStrategy")
    end = settings.end if date is None else validate.day("date", date)
    (market, index), asked = with_units(load_market(prices, run_from=end), settings), settings
    holdings = asked.holdings if holdings is None else holdings
    cash = settings.cash  # the run itself only leads up to the decision, and needs some
    settings = replace(
        settings,
        start=None,
        end=end,
        benchmark=None,
        cash=cash or 1.0,
        currencies=None,
        holdings=None,
    )
    market, settings, _ = common_period(market, [spec], settings)
    index = converted_benchmark(index, market, asked)
    given_spec, spec = spec, spec.beside(asked.benchmark, market.tickers).tracking(index, market)
    close, today = market.last_close.iloc[-1], market.dates[-1].date()
    given = holdings_of(holdings, market.tickers, lot=settings.lot_size)
    held = {ticker: shares for ticker, (shares, _) in given.items()}
    if index is not None and index.among_prices:
        check_not_held(index, held)
    check_holdings(held, market, settings)
    value = cash + sum(shares * close[ticker] for ticker, shares in held.items())
    validate.number("cash", value, strict=True)
    state = State(today, cash, held, close.to_dict())
    if calibrate and spec.stateless:  # one rebalance finds errors far sooner than a backtest
        _rebalanced(market, spec, settings, state)
    past = calibrated(market, spec, replace(settings, cash=value)) if calibrate else Past()
    state = replace(state, calibration=past.calibration)
    account, rebalancer, optimizer = _rebalanced(market, spec, settings, state)
    entry, snapshot = rebalancer.rebalances[-1], rebalancer.snapshot
    tickers = pd.Index(sorted({*entry.targets, *entry.orders, *entry.shares}), name="ticker")
    columns = {
        "weight": entry.targets,
        "price": close,
        "shares": entry.shares,
        "trade": entry.orders,
    }
    table = pd.DataFrame({k: [v.get(t, 0) for t in tickers] for k, v in columns.items()}, tickers)
    table.insert(3, "value", table["shares"] * table["price"])
    traded = (table["trade"] * table["price"]).to_numpy(dtype=float)
    foreign = market.foreign[market.close.columns.get_indexer(tickers)]
    fees = float(settings.costs.friction(traded, foreign).sum())
    estimates = estimates_of(entry, snapshot, market, optimizer)
    means = estimates["estimated_return"]
    risk, shares = risk_of(table["value"], entry, snapshot, market, rebalancer.period, means)
    risk |= tails_of(table["value"], entry, snapshot, market, optimizer, index)
    lots = table["shares"] / [lot_of(settings.lot_size, ticker) for ticker in tickers]
    table = market.with_listed_prices(table.assign(lots=lots.round(9), risk_share=shares), today)
    warnings = unsound(market.findings) + settings.costs.doubts() + past.warnings + account.notes
    warnings += _without_effect(asked, spec)
    shorted = min([0, *entry.targets.values(), *entry.shares.values()]) < 0
    warnings += idle_terms(account.margin, account.may_short, account.may_borrow, shorted)
    warnings += entry.note.split("; ") if entry.note else []
    warnings += audit.warnings_before_fills(Ledger(rebalances=[entry]), market)
    return Decision(
        entry,
        table,
        cash - traded.sum() - fees,
        fees,
        snapshot,
        optimizer,
        warnings,
        past.record,
        risk,
        limits_met(rebalancer.targets, entry, snapshot, optimizer),
        given_spec,
        asked,
        market,
        estimates,
    )


def _rebalanced(market: Market, spec: StrategySpec, settings: Settings, state: State) -> Any:
    """The account, the rebalancer and any optimiser, after a rebalance from ``state``."""
    seen: list[Any] = []

    def act(running: Running) -> None:
        assert running.rebalancer is not None
        assert running.rebalance_now is not None
        running.restore(state)
        running.rebalancer.amend(start=None)
        running.rebalance_now()
        if not running.rebalancer.rebalances:
            raise DataError(
                f"the history up to {state.date} is too short for {spec.name}'s indicators"
            )
        seen.append((running.account, running.rebalancer, running.rebalancer.optimizer()))

    engine.at_last_close(market, spec, settings, act)
    if (entry := seen[-1][1].rebalances[-1]).status == "skipped":
        reasons = validate.listing(f"{name}: {why}" for name, why in entry.left_out.items())
        raise SolverError(
            f"on {state.date}, {entry.note}" + (f" (left out: {reasons})" if reasons else "")
        )
    return seen[-1]


def _without_effect(settings: Settings, spec: StrategySpec) -> list[str]:
    """Warnings of the options that act only over time."""
    found = [*idle(settings, ["deposit"], "one decision has no months; add the money to cash")]
    reason = "one decision has no fills and no history"
    found += idle(settings, ["start", "cost_basis", "delisting"], reason)
    found += idle(settings.costs, ["dividend_tax", "volume_cap", "impact"], reason)
    given = [name for name in ("fill", "order_life") if name in spec.params]
    return found + [f"{name} has no effect, because {reason}" for name in given]
