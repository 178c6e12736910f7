"""Carrying out what a strategy decided: its weights, within the loss limit, as orders."""

from dataclasses import replace
from typing import Any

import numpy as np

from bt_robust import validate
from bt_robust.allocation.shares import tidy
from bt_robust.ledger.records import Rebalance
from bt_robust.ledger.valuation import holdings_value, position_values
from bt_robust.optimize import Solution
from bt_robust.optimize.constraints.base import Outcome
from bt_robust.optimize.constraints.record import Limits
from bt_robust.rebalancing.loss_bound import LossBound, Risk
from bt_robust.rebalancing.plan import Plan
from bt_robust.rebalancing.policy import Targets
from bt_robust.rebalancing.portfolio import Portfolio
from bt_robust.rebalancing.snapshot import Snapshot
from bt_robust.rebalancing.solving import figures_of, without_volume
from bt_robust.rebalancing.trades import plan_trades, plan_withdrawal, send_trades
from bt_robust.rebalancing.weights import leavers, permitted_weights


class Trader:
    """Trades ``portfolio`` on the terms of ``plan``. ``name`` is the strategy's, for messages."""

    def __init__(self, portfolio: Portfolio, plan: Plan, name: str) -> None:
        self.portfolio, self.plan, self.name = portfolio, plan, name
        self.bound = LossBound(plan.loss_confidence, plan.max_loss)
        self.tape, self.account = portfolio.tape, portfolio.account
        self.columns = {ticker: col for col, ticker in enumerate(self.tape.tickers)}
        if self.account is not None:
            self.account.raises_cash = True

    @property
    def owed(self) -> float:
        """The withdrawals that wait for cash."""
        return 0.0 if self.account is None else sum(self.account.owed)

    @property
    def lacks_cash(self) -> bool:
        """Whether sales must raise some."""
        account = self.account
        return account is not None and bool(
            (account.owed or account.repays) and self.owed > account.cash
        )

    def value(self, held: np.ndarray) -> float:
        """The account's value, less what is owed."""
        return self.portfolio.cash() - self.owed + holdings_value(held, self.tape.close)

    def carry_out(
        self,
        snapshot: Snapshot,
        held: np.ndarray,
        targets: Targets,
        why_none: str,
        limits: Limits,
        risk: Risk,
    ) -> Rebalance:
        """Place the orders, and give their record.

        Without ``targets`` the holdings stay, but for what the universe or the limit rules out.
        """
        bound, value = self.bound, snapshot.value
        deposited = 0.0 if self.account is None else self.account.deposited - self.owed
        last_loss = bound.end_period(value, deposited)
        before, notes = self._weights(held, value), []
        sellable = len(snapshot.holdings) > len(snapshot.frozen)
        if targets is None and (leavers(snapshot) or (sellable and bound.exceeds(risk, before))):
            targets = snapshot.holdings
            notes.append(
                f"{why_none.partition(';')[0]}, and only the sales that were due were made"
            )
        if targets is None:
            found = {"status": "skipped", "note": why_none, "loss_bound": bound.of(risk, before)}
        else:
            found = self._trade(snapshot, held, targets, limits, risk, notes)
        entry = Rebalance(
            date=snapshot.date,
            value=value,
            left_out=snapshot.left_out,
            frozen=snapshot.frozen,
            loss_confidence=bound.confidence,
            last_loss=last_loss,
            **found,  # type: ignore[arg-type]
        )
        if limits.unrecorded and entry.status != "skipped":
            entry = self._with_breaches(entry, limits, snapshot)
        # While no stock may be bought, the next try comes at once, so nothing is learnt.
        tested = (entry.loss_bound or 0.0) if snapshot.tickers else 0.0
        bound.state = replace(bound.state, bound=tested, value=value, deposited=deposited)
        return entry

    def raise_cash(self, can_trade: np.ndarray) -> None:
        """Sell for the withdrawals that the cash does not cover, unless orders are under way."""
        if self.account and all(order.last_bar == np.inf for order in self.account.waiting()):
            self._send(plan_withdrawal(self.portfolio, can_trade))

    def _trade(
        self,
        snapshot: Snapshot,
        held: np.ndarray,
        targets: Targets,
        limits: Limits,
        risk: Risk,
        notes: list[str],
    ) -> dict[str, Any]:
        bound, value, share = self.bound, snapshot.value, 1.0
        solution = targets if isinstance(targets, Solution) else None
        given, slowed = solution.weights if solution else targets, limits.turnover is not None
        weights, changes = permitted_weights(given, snapshot, self.columns, self.name, slowed)
        before, notes = self._weights(held, value), notes + changes
        if solution is not None:
            risk.widen(weights, solution.worst_variance or 0.0)
            notes += solution.notes
            if unlimited := without_volume(solution):
                notes.append(f"DaysOfVolume has no known volume for {validate.listing(unlimited)}")
        if bound.limit is not None:
            frozen = np.zeros(len(held), dtype=bool)
            frozen[[self.columns[ticker] for ticker in snapshot.frozen]] = True
            weights, share = bound.fit(risk, weights, before, frozen, limits.band)
            limits = limits.within(bound.limit, share)

        self.portfolio.cancel_orders("replaced by a new rebalance")
        trades, finished = plan_trades(self.portfolio, weights * value, held, value, limits)
        self._send(trades)
        stated = bound.stated(risk, weights, before, self._weights(held + trades, value))
        if not finished:
            notes.append("the exact allocation stopped at its node limit")
        if bound.limit is not None and stated > bound.limit:
            cause = "holdings that cannot trade" if bound.exceeds(risk, weights) else "whole lots"
            notes.append(f"{cause} keep the loss bound at {stated:.1%}, above max_loss")
        return {
            **figures_of(solution, share),
            "targets": self._by_ticker(weights),
            "shares": self._by_ticker(held + trades),
            "orders": self._by_ticker(trades),
            "note": "; ".join(notes),
            "limits": limits.recorded(),
            "loss_bound": stated,
        }

    def _with_breaches(self, entry: Rebalance, limits: Limits, snapshot: Snapshot) -> Rebalance:
        """The record, with a note on each limit that its lots break and the audit cannot check."""
        shares = np.array([entry.shares.get(ticker, 0.0) for ticker in self.tape.tickers])
        after = self._by_ticker(self._weights(shares, entry.value))
        outcome = Outcome(entry, snapshot.holdings, after, self.tape.tickers)
        breaches = (breach for each in limits.unrecorded for breach in each.breaches(outcome))
        notes = [f"{breach.limit} was broken: {breach.detail}" for breach in breaches]
        return replace(entry, note="; ".join(filter(None, [entry.note, *notes])))

    def _send(self, trades: np.ndarray) -> None:
        send_trades(self.portfolio, trades, self.plan.order_life, self.plan.fill == "close")

    def _weights(self, shares: np.ndarray, value: float) -> np.ndarray:
        return position_values(shares, self.tape.close) / (value or 1)

    def _by_ticker(self, values: np.ndarray) -> dict[str, float]:
        names, cols = self.tape.tickers, values.nonzero()[0]
        found = values[cols].tolist()
        tidied = {value: tidy(value) for value in set(found)}  # weights often repeat
        return {names[col]: tidied[value] for col, value in zip(cols.tolist(), found, strict=True)}
