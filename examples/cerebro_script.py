"""An ordinary Backtrader script, with splits and dividends applied."""

import backtrader as bt

from bt_robust import CapitalGain, LotSizer, MovingWindowStrategy, RebalanceLog, demo_market

cerebro = bt.Cerebro(stdstats=False)
demo_market().between("2004-01-01").add_to(cerebro)
cerebro.broker.setcash(1_000_000)
cerebro.broker.setcommission(0.001)
cerebro.addstrategy(MovingWindowStrategy, risk_aversion=5, lookback=252, rebalance="monthly")
cerebro.addsizer(LotSizer, lot_size=100)
cerebro.addanalyzer(CapitalGain, dates=["2008-12-31"])
cerebro.addanalyzer(RebalanceLog)
cerebro.addanalyzer(bt.analyzers.DrawDown)
analyzers = cerebro.run()[0].analyzers

print(f"final value {cerebro.broker.getvalue():,.2f}")
print(f"deepest drawdown {analyzers.drawdown.get_analysis().max.drawdown:.1f}%")
print(analyzers.capitalgain.on("2008-12-31").round())
print(analyzers.rebalancelog.rebalances[-1].targets)
