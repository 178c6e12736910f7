"""Classes from a notebook's cells, where workers are spawned, as on macOS and Windows."""

import json
import subprocess
import sys

import pytest

CELLS = """
import json, multiprocessing, threading
import backtrader as bt
from bt_robust import EqualWeightStrategy, SettingError, compare, demo_market, sweep

spawn = multiprocessing.get_context("spawn")
multiprocessing.get_context = lambda method=None: spawn

def best(returns, count):
    return (1 + returns).prod().nlargest(count).index

for count in (1, 2):  # the cell is edited and run again
    class Momentum(EqualWeightStrategy):
        params = (("count", count), ("lookback", 30), ("universe", "mine"))
        stateless = True

        def target_weights(self, snapshot):
            assert self.p.universe == "mine"
            equal = super().target_weights(snapshot)
            return {ticker: equal[ticker] for ticker in best(snapshot.returns, self.p.count)}

class Child(Momentum):
    params = dict(rebalance="weekly")

class Gap(bt.Indicator):
    lines = ("gap", "mean")
    params = (("period", 7),)

    def __init__(self):
        self.lines.mean = bt.ind.SMA(period=self.p.period)

    def next(self):
        self.lines.gap[0] = self.data[0] - self.lines.mean[0]

class Wider(bt.ind.SMA):
    lines = ("twice",)

    def __init__(self):
        super().__init__()
        self.lines.twice = 2 * self.lines.sma

class Plain(bt.Strategy):
    params = (("signal", Gap),)

    def __init__(self):
        self.gap, self.wider = self.p.signal(), Wider(period=3)

    def next(self):
        self.order_target_size(target=int(self.wider.twice[0]) * (self.gap.gap[0] > 0))

LOCK = threading.Lock()

class Locked(EqualWeightStrategy):
    def target_weights(self, snapshot):
        with LOCK:
            return {}

markets = [demo_market().between(f"{year}-01-01", f"{year}-06-01") for year in (2011, 2012)]
runs = [compare(markets, [Momentum, Child, Plain], baselines=[], workers=n) for n in (1, 2)]
try:
    sweep(markets[0], Locked, {"lookback": [5, 6]}, workers=2)
except SettingError as error:
    print(json.dumps([*(run.by_market["final_value"].tolist() for run in runs), str(error)]))
"""


@pytest.mark.slow
def test_they_give_the_same_results_as_in_the_notebook_itself():
    done = subprocess.run([sys.executable, "-c", CELLS], capture_output=True, text=True)
    assert done.stderr == ""
    here, spawned, error = json.loads(done.stdout)
    assert spawned == here
    assert len(set(here)) == 6
    assert "Locked cannot be sent to a worker" in error
