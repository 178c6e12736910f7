"""A plan at work on a portfolio: when it decides, and what its policy is shown."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bt_robust import durations
from bt_robust.errors import SettingError, SolverError, UnmeetableError
from bt_robust.frozen import copy_with
from bt_robust.ledger.records import Rebalance
from bt_robust.ledger.tape import MEMORY
from bt_robust.optimize import Solution
from bt_robust.optimize.constraints.record import RECORDED, Limits
from bt_robust.optimize.optimizer import RobustOptimizer
from bt_robust.rebalancing.drafts import Drafts, record_of
from bt_robust.rebalancing.idle_options import idle_in_plan
from bt_robust.rebalancing.loss_bound import Risk
from bt_robust.rebalancing.plan import Plan, name_of
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.schedule import ONCE, Schedule
from bt_robust.rebalancing.screen import BARRED, EXCLUDED, OUTSIDE, REASONS, UNLISTED, YOUNG
from bt_robust.rebalancing.snapshot import Snapshot, pace
from bt_robust.rebalancing.trader import NO_LIMITS, Trader
from bt_robust.rebalancing.trades import Held
from bt_robust.rebalancing.universe import Members
from bt_robust.rebalancing.weights import leavers
from bt_robust.reductions import all_of
from bt_robust.tickers import matched
from bt_robust.validate import listing

NO_STOCK = "no stock may be bought"
UNREACHED = "weights dated after the last price are not used"


class Offer(NamedTuple):
    """What follows from the screen's verdicts. It seldom changes between rebalances."""

    verdicts: bytes
    eligible: np.ndarray
    tickers: pd.Index
    left_out: dict[str, str]


class Rebalancer:
    """Holds a plan, a portfolio and the state between rebalances. Each driver has one.

    Attributes:
        rebalances: The record of each decision so far.
        drafts: If a driver sets this, it takes the place of ``rebalances``.
        snapshot, targets, period: What the policy was last shown, what it gave, and the bars that
            the loss bound then covered.
        barred: Whether each stock is outside the plan's ``tradable``.
        first_warnings: Gives a policy's warnings on its options, from the first snapshot.
        invests_deposits: Whether new money makes a rebalance due, whatever the schedule.
        unready, retired: The columns of stocks whose indicators have no value yet, and of those
            that a paper account has dropped.
    """

    snapshot: Snapshot

    def __init__(self, plan: Plan, portfolio: Portfolio, name: str = "") -> None:
        self.portfolio, self.tape = portfolio, portfolio.tape
        self.trader = Trader(portfolio, plan, name or name_of(plan.policy), self.optimizer)
        self.schedule = Schedule(plan.rebalance)
        self.rebalances: list[Rebalance] = []
        self.drafts: Drafts | None = None
        self._last_note: str | None = None
        self.first_warnings: Callable[[Snapshot], Iterable[str]] = lambda _: ()
        self.unready: list[int] = []
        self.retired: list[int] = []
        self._tickers = pd.Index(self.tape.tickers)
        self._limits: tuple[Any, Limits] = None, NO_LIMITS
        self._offer = Offer(b"", np.ones(len(self._tickers), dtype=bool), self._tickers, {})
        self._counted_bar = self._judged_bar = -1
        self._lookback_full = self.invests_deposits = False
        tradable = matched(plan.tradable, self.tape.tickers) if plan.tradable else self.tape.tickers
        if unknown := [name for name in tradable if name not in self._tickers]:
            raise SettingError(f"tradable names {listing(unknown)}, for which there are no prices")
        excluded = matched(plan.exclude or (), self.tape.tickers)
        if unknown := [name for name in excluded if name not in self._tickers]:
            text = f"exclude names {listing(unknown)}, for which there are no prices"
            if len(unknown) == len(excluded):
                raise SettingError(text)
            portfolio.warn(text)
        self.barred = ~self._tickers.isin(tradable)
        self._ruled_out = np.where(self.barred, BARRED, EXCLUDED * self._tickers.isin(excluded))
        self.tradable = self._tickers[~self.barred]
        for warning in idle_in_plan(plan):
            portfolio.warn(warning)
        self._members = plan.universe and Members(plan.universe, self.tape.tickers, portfolio.warn)
        if check := getattr(plan.policy, "check", None):
            check(self)

    @property
    def plan(self) -> Plan:
        return self.trader.plan

    def amend(self, **terms: Any) -> None:
        """Change the plan's ``lookback``, ``start``, ``screen``, ``fill`` or ``order_life``."""
        self.trader.plan = replace(self.plan, **terms)

    def may_decide(self) -> bool:
        """Count the tape's new bars, and say whether a decision may be made on this one."""
        tape, start = self.tape, self.plan.start
        self.schedule.waited += tape.bar - self._counted_bar
        self._counted_bar = tape.bar
        return (start is None or tape.date >= start) and self.has_lookback()

    def has_lookback(self) -> bool:
        if not self._lookback_full:
            first = durations.first_full(self.plan.lookback, self.tape.days())
            self._lookback_full = self.tape.bar >= first
        return self._lookback_full

    def is_due(self, today: dt.date) -> bool:
        return bool((getattr(self.plan.policy, "is_due", None) or self.schedule.is_due)(today))

    def at_close(self, rebalance_if_due: Callable[[dt.date], None] | None = None) -> None:
        """Rebalance if that is due, and sell for any withdrawal. Each whole bar counts once."""
        tape = self.tape
        if self.may_decide() and tape.complete and self._judged_bar < tape.bar:
            self._judged_bar = tape.bar
            self.trader.observe()
            if self.invests_deposits and self.trader.deposited > self.trader.bound.state.deposited:
                self.schedule.last = None
            if rebalance_if_due is not None:
                rebalance_if_due(tape.date)
            elif self.is_due(tape.date):
                self.rebalance()
            self.trader.between_rebalances(self._can_trade, self._usual_risk)

    def rests_until(self) -> tuple[dt.date, float]:
        """:meth:`Schedule.next_due`, unless every close needs a look. No cash may be moving."""
        if self.plan.drawdown_limit is not None or hasattr(self.plan.policy, "is_due"):
            return dt.date.min, 0
        return self.schedule.next_due()

    def finish(self) -> None:
        """Name the dated weights that the prices did not reach."""
        if late := [
            day for day in self.schedule.dates if self.tape.bar >= 0 and day > self.tape.date
        ]:
            self.portfolio.warn(f"{UNREACHED}: {listing(late)}")

    def _usual_risk(self) -> Risk:
        return Risk(self.tape, 0, False, self.schedule, self.trader.bound.state.bars)

    def _can_trade(self) -> np.ndarray:
        return self.plan.screen.can_trade(self.tape) & ~self.barred  # type: ignore[no-any-return]

    def rebalance(self) -> None:
        """Decide at this close if the plan may, and place the orders."""
        if not self.may_decide():
            return
        trader, schedule, held = self.trader, self.schedule, self.trader.held()
        if held.value <= 0:
            return  # the account is empty, or all is being sold for withdrawals
        # A walk-forward's policy follows other runs, with their terms and limits.
        followed = getattr(self.plan.policy, "followed_on", lambda _: None)(self.tape.date)
        if followed is not None:
            self.amend(**followed.terms)
        self.snapshot = snapshot = self._snapshot(held)
        if self._last_note == NO_STOCK and not snapshot.tickers and not leavers(snapshot):
            return  # stay due, and say so once
        for warning in self.first_warnings(snapshot) if self._last_note is None else ():
            self.portfolio.warn(warning)
        if schedule.last is not None:
            usual = schedule.holding_period(pace(self.tape.days()[-MEMORY:]))
            trader.bound.note_period(schedule.waited, usual, schedule.is_due(snapshot.date))
        targets, note = None, NO_STOCK
        risk_of = partial(
            Risk,
            self.tape,
            len(snapshot._returns),
            schedule=schedule,
            period=trader.bound.state.bars,
        )
        trader.end_period(snapshot.value, partial(risk_of, solved=False))
        if trader.bound.limit is not None:
            limit = trader.bound, risk_of(solved=True)
            self.snapshot = snapshot = copy_with(snapshot, _loss_limit=limit)
        if snapshot.tickers:
            if passed := schedule.new_dates(snapshot.date)[:-1]:
                self.portfolio.warn(
                    f"weights are not used where newer ones were already due: {listing(passed)}"
                )
            try:
                targets, note = self.plan.policy.weights(snapshot), "the strategy gave no weights"
            except UnmeetableError:
                raise
            except SolverError as error:
                note = str(error)
            if targets is not None or schedule.rule not in ONCE:
                schedule.mark_done(snapshot.date)
        risk = risk_of(solved=isinstance(targets, Solution))
        self.targets, self.period = targets, risk.period
        limits = NO_LIMITS if followed is None or targets is None else followed.limits
        if isinstance(targets, Solution) and (targets.constraints or targets.band):
            limits = self._limits_of(targets, snapshot)
        draft = trader.carry_out(snapshot, held, targets, note, limits, risk)
        self._last_note = draft["note"]
        if self.drafts is None:
            self.rebalances.append(record_of(draft))
        else:
            self.drafts.append(draft)

    def _limits_of(self, solution: Solution, snapshot: Snapshot) -> Limits:
        """The limits of a solution. Those of plain constraints are worked out only once."""
        key, (last, limits) = (
            (solution.constraints, solution.band, not snapshot.holdings),
            self._limits,
        )
        if not all(type(each) in RECORDED for each in solution.constraints) or key != last:
            limits = Limits.of(
                solution.constraints, solution.band, self.tradable, snapshot.holdings
            )
            self._limits = key, limits
        return limits

    def optimizer(self) -> RobustOptimizer | None:
        """The optimiser of the last decision, if the policy has one."""
        find = getattr(self.plan.policy, "optimizer_for", None)
        return find(self.snapshot) if find and self.snapshot.tickers else None

    def _snapshot(self, held: Held) -> Snapshot:
        plan, tape, names, account = self.plan, self.tape, self.tape.tickers, self.trader.account
        lookback = durations.bars_in(plan.lookback, tape.days())
        if lookback < 2 and plan.estimates_risk:
            raise SettingError(
                f"lookback={plan.lookback} holds fewer than 2 returns on {tape.date}; lengthen it"
            )
        verdicts = plan.screen.verdicts(tape, lookback, plan.estimates_risk)
        if self.unready:
            verdicts[[col for col in self.unready if verdicts[col] != UNLISTED]] = YOUNG
        if self._members is not None:
            verdicts[~self._members.on(tape.date) & (verdicts != UNLISTED)] = OUTSIDE
        if self.retired:
            verdicts[self.retired] = OUTSIDE
        _, eligible, offered, left_out = self._offer = self._offer_after(verdicts)
        owned, dates = held.shares.nonzero()[0], tape.window_dates(lookback)
        frozen = owned[~self._can_trade()[owned]].tolist() if len(offered) < len(names) else []
        rate, permits = None if account is None else account.cash_rate, self.trader.permits
        return Snapshot(
            tape.date,
            held.value,
            dict(zip(self.trader.names[owned].tolist(), held.weights[owned].tolist(), strict=True)),
            [names[col] for col in frozen],
            dict(left_out),
            self._tickers,
            eligible,
            tape.window(lookback)[0],
            tape.close,
            dates,
            names,
            tape.turnover(),
            self.trader.bound.state.reserve,
            self.portfolio.costs(),
            None if rate is None else rate.on(tape.date),
            self.schedule.holding_period(pace(tape.days()[tape.bar + 1 - len(dates) :])),
            plan.buy_only,
            self.schedule.last is None,
            _offered=offered,
            _constraints=permits.constraints,
            _net=1.0 if permits.leverage is None else permits.leverage.net,
        )

    def _offer_after(self, verdicts: np.ndarray) -> Offer:
        last, key, names = self._offer, verdicts.tobytes(), self.tape.tickers
        if key == last.verdicts:
            return last
        verdicts = np.where(self._ruled_out, self._ruled_out, verdicts)
        eligible, left_out = verdicts == 0, (verdicts > UNLISTED).nonzero()[0].tolist()
        tickers = last.tickers if all_of(eligible == last.eligible) else self._tickers[eligible]
        return Offer(key, eligible, tickers, {names[c]: REASONS[verdicts[c]] for c in left_out})
