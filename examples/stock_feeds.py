"""Backtrader's own feeds, broker and optstrategy. They know no splits, so use adjusted prices."""

import backtrader as bt

from bt_robust import BootstrapStrategy, CapitalGain, LotSizer, demo_market

if __name__ == "__main__":
    adjusted = 100 * (1 + demo_market().returns.loc["2010":].drop(columns="FB")).cumprod()

    cerebro = bt.Cerebro(stdstats=False, maxcpus=2)
    for ticker, close in adjusted.items():
        cerebro.adddata(bt.feeds.PandasData(dataname=close.to_frame("close")), name=ticker)
    cerebro.broker.setcash(1_000_000)
    cerebro.optstrategy(BootstrapStrategy, risk_aversion=[5, 50])
    cerebro.addsizer(LotSizer, lot_size=10)
    cerebro.addanalyzer(CapitalGain)
    for (run,) in cerebro.run():
        gain = run.analyzers.capitalgain.get_analysis()["capital_gain"]
        print(f"risk aversion {run.p.risk_aversion}: capital gain {gain:,.0f}")
