"""One account that follows a different run in each stretch of time."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from bt_robust.ledger.records import OPENING, RECORDS, Ledger
from bt_robust.ledger.state import State
from bt_robust.optimize.constraints.record import Limits
from bt_robust.options import DEFAULTS
from bt_robust.rebalancing import Plan, Rebalancer, Screen, Snapshot
from bt_robust.simulation.backtests import _opening_entries, check_ledger, run_ledger
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.drivers.resuming import Running
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.validate import listing

IN_TARGETS = frozenset(
    {"policy", "lookback", "rebalance", "start", "fill", "order_life", "screen", "tradable"}
    | {"exclude", "universe", "max_loss", "loss_confidence", "leverage", "net"}
)
"""The parts of a plan that hold in any account that copies its targets."""


class Stretch(NamedTuple):
    """The ``run`` that is followed from the first of these ``dates`` to the last."""

    run: BacktestResult
    dates: pd.DatetimeIndex


def follow(
    runs: Collection[BacktestResult], stretches: Sequence[Stretch], settings: Settings, name: str
) -> BacktestResult:
    """The account that follows each stretch's run, which is one of ``runs``.

    It copies the run's targets. Those suit only the run's own account if money comes or goes, or
    if a limit depends on the account's past. The run's strategy then takes over the account.
    """
    groups = [list(group) for _, group in groupby(stretches, key=lambda each: id(each.run))]
    stretches = [Stretch(g[0].run, g[0].dates.append([s.dates for s in g[1:]])) for g in groups]
    specs, market = [run.strategy for run in runs], stretches[0].run.market
    limits = sorted({limit for spec in specs for limit in _account_limits(spec)})
    if (settings.deposit or limits) and all(spec.rebalances and spec.stateless for spec in specs):
        spec = StrategySpec(Follower({}), name=name)
        return BacktestResult(spec, settings, market, _handed_over(stretches, settings))

    aims = {day: aim for stretch in stretches for day, aim in _aims(stretch).items()}
    levels = {spec.value("loss_confidence") for spec in specs if spec.reads("loss_confidence")}
    spec = StrategySpec(
        Follower(aims), {"loss_confidence": levels.pop()} if len(levels) == 1 else {}
    )
    ledger, notes = run_ledger(market, spec, settings), []
    if limits:
        notes.append(
            f"{listing(limits)} held in the runs, and may not hold in this account, which copies "
            "their targets; set stateless = True on the strategy to apply them here"
        )
    if any(not len(run.returns[dates[-1] :]) for run, dates in stretches):
        notes.append("the run that it copies ran out of money, and was no full guide after that")
    return BacktestResult(
        StrategySpec(spec.strategy, name=name), settings, market, ledger, tuple(notes)
    )


def _account_limits(spec: StrategySpec) -> list[str]:
    """The options of this plan that a copy of its targets would not keep."""
    names = [name for name in Plan.__annotations__ if name not in IN_TARGETS and spec.reads(name)]
    usual = spec.definition.params if spec.is_built_in else DEFAULTS
    return [name for name in names if spec.value(name) != usual.get(name)]


def _handed_over(stretches: Sequence[Stretch], settings: Settings) -> Ledger:
    """The audited records of an account that each stretch's strategy runs in turn."""
    ledger, state = Ledger(), None
    for stretch in stretches:
        ledger, state = _continued(ledger, state, stretch, settings)
    run = stretches[0].run
    check_ledger(ledger, run.market, run.strategy, settings, State(dt.date.min, settings.cash))
    return ledger


def _continued(
    earlier: Ledger, state: State | None, stretch: Stretch, settings: Settings
) -> tuple[Ledger, State]:
    """The records and the state after one more stretch. Its strategy rebalances at once."""
    run, (first, last), ended = stretch.run, stretch.dates[[0, -1]].date, list[State]()

    def after_bar(running: Running) -> None:
        today = running.account.tape.date
        if state is not None and today == state.date:
            running.restore(replace(state, last_rebalance=None, waited=0))
            running.account.deposited = sum(f.amount for f in earlier.flows if f.kind != OPENING)
        if today == last:
            ended.append(running.capture())

    # Unlike ``between``, this keeps the stocks that list later, which a plan may name.
    market = run.market._part(slice(None, stretch.dates[-1]), run.market.tickers)
    arriving = _opening_entries(market, settings) if state is None else []
    new = engine.run(
        market,
        run.strategy,
        replace(settings, start=first),
        first,
        after_bar,
        lambda account: account.open_with(arriving),
    )
    said = {note.partition(":")[0] for note in earlier.notes}
    return Ledger(
        **{kind: getattr(earlier, kind) + getattr(new, kind) for kind in RECORDS},
        rejected_orders=earlier.rejected_orders + new.rejected_orders,
        notes=earlier.notes + [note for note in new.notes if note.partition(":")[0] not in said],
        may_short=earlier.may_short or new.may_short,
        may_borrow=earlier.may_borrow or new.may_borrow,
    ), ended[-1]


class Aim(NamedTuple):
    """A day's ``weights``, the only tickers ``traded`` (None for all), and their run's terms."""

    weights: dict[str, float]
    traded: Collection[str] | None
    limits: Limits
    terms: dict[str, Any]


class Follower:
    """Trades to each :class:`Aim` in ``aims``, on its date."""

    plan_defaults: ClassVar = {"lookback": 0}
    estimates_risk = False

    def __init__(self, aims: dict[dt.date, Aim]) -> None:
        self.aims = aims

    def followed_on(self, today: dt.date) -> Aim:
        return self.aims[today]

    def check(self, rebalancer: Rebalancer) -> None:
        rows = [aim.weights.values() for aim in self.aims.values()]
        levered = any((aim.limits.net or 0) > 1 for aim in self.aims.values())
        shorts = any(min(row, default=0) < 0 for row in rows)
        rebalancer.trader.permits.allow(shorts, levered or any(sum(row) > 1.02 for row in rows))

    def is_due(self, today: dt.date) -> bool:
        return today in self.aims

    def weights(self, snapshot: Snapshot) -> dict[str, float]:
        aim = self.aims[snapshot.date]
        if aim.traded is None:
            return dict(aim.weights)
        # What the run leaves alone, within its band or to save a fee, is left alone here too.
        kept = {
            t: w for t, w in snapshot.holdings.items() if t not in aim.traded and t in aim.weights
        }
        moved = {t: w for t, w in aim.weights.items() if t not in kept}
        if aim.limits.leverage or min(aim.weights.values(), default=0) < 0:
            return kept | moved
        room = max(1 - sum(kept.values()), 0) / max(sum(moved.values()), 1e-12)
        return kept | {ticker: weight * min(room, 1) for ticker, weight in moved.items()}


def _aims(stretch: Stretch) -> dict[dt.date, Aim]:
    """The run's holdings on the stretch's first date, and each change of aim that it then makes."""
    run, days, spec = stretch.run, set(stretch.dates.date), stretch.run.strategy
    idle = spec.value("screen").max_idle if spec.rebalances else 0
    terms = {name: spec.value(name) for name in ("fill", "order_life") if spec.rebalances}
    terms["screen"] = Screen(idle, min_traded=0, min_moved=0, max_flat=None)
    decided = [entry for entry in run.ledger.rebalances if entry.status != "skipped"]
    # A plain Backtrader strategy states no targets, so it is followed a bar after it trades.
    copied = set() if spec.rebalances else {fill.date for fill in run.ledger.fills} & days
    # Holdings drift past their bounds between rebalances, but a switch is turnover all the same.
    turnovers = (entry.limits["turnover"] for entry in decided[:2] if "turnover" in entry.limits)
    drifted = Limits(turnover=next(turnovers, None))
    aims = {
        day: Aim(run.weights.loc[pd.Timestamp(day)].to_dict(), None, drifted, terms)
        for day in copied | {min(days)}
    }
    for entry in (entry for entry in decided if entry.date in days):
        # Deposits are another share of this account, so the run's own orders would misplace them.
        traded = None if entry.date in aims or run.settings.deposit else entry.orders
        aims[entry.date] = Aim(entry.targets, traded, Limits.from_record(entry.limits), terms)
    return aims
