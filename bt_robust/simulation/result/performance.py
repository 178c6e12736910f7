"""An analyzer that gives a Cerebro script the figures of a backtest."""

from dataclasses import replace
from typing import Any

import backtrader as bt

from bt_robust.errors import SettingError
from bt_robust.ledger.records import OPENING
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.benchmark import set_apart
from bt_robust.simulation.settings import Settings
from bt_robust.simulation.spec import StrategySpec
from bt_robust.trading.broker.script_audit import records_of
from bt_robust.trading.broker.takeover import clearing_of


class Performance(bt.Analyzer):
    """Gives the run as a :class:`BacktestResult` in ``result``, from its first decision on.

    ``benchmark`` is as in :class:`Settings`, and a rebalancing strategy does not trade it.
    ``get_analysis`` has the summary, the ``loss_record`` and the ``benchmark`` figures.
    """

    params = (("benchmark", None),)

    @property
    def not_for_trading(self) -> str:
        """The benchmark, if it may be a ticker."""
        return self.p.benchmark if isinstance(self.p.benchmark, str) else ""

    def stop(self) -> None:
        clearing = clearing_of(self.strategy.broker)
        if clearing is None or clearing.tape.bar < 0:
            raise SettingError("Performance needs bars, and a MarketBroker or a RebalanceStrategy")
        clearing.finish()
        (ledger, market), cash = records_of(clearing), clearing.journal.opening
        start = min((r.date for r in ledger.rebalances[:1] + ledger.fills[:1]), default=None)
        in_cash = not any(action.kind == OPENING for action in ledger.actions)
        if start is not None and start > ledger.days[0].date and ledger.rebalances and in_cash:
            # What the cash earned or was paid while the lookback filled is the opening cash.
            earlier = [day.interest for day in ledger.days if day.date <= start]
            cash += sum(earlier) + sum(flow.amount for flow in ledger.flows if flow.date < start)
            ledger = ledger.since(start)
            days = [replace(ledger.days[0], interest=0.0), *ledger.days[1:]]
            ledger = replace(ledger, days=days, flows=[f for f in ledger.flows if f.date >= start])
        benchmark = set_apart(market, Settings(benchmark=self.p.benchmark).benchmark)[1]
        rate = clearing.cash_rate or 0.0
        settings = Settings(cash, costs=clearing.costs, cash_rate=rate, benchmark=benchmark)
        self.result = BacktestResult(StrategySpec(type(self.strategy)), settings, market, ledger)

    def get_analysis(self) -> dict[str, Any]:
        result = self.result
        return result.summary | {"loss_record": result.loss_record, "benchmark": result.benchmark}
