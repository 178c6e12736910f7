import os
import socket
import subprocess
import sys
import textwrap

import distributed
import numpy as np
import pytest

from bt_robust import EqualWeightStrategy, SettingError, backtest, compare, sweep
from bt_robust.research.jobs import cluster
from tests.support.markets import changed, quiet_market

MARKET = quiet_market(5, 260)
GRID = {
    "risk_aversion": [2, 20, 200],
    "radius": [0.5, 1],
    "seed": [0, 1],
    "max_weight": [None, 0.4],
}
OPTIONS = {"lookback": 60, "resamples": 100, "commission": 0.001}
WORKER = """
import asyncio, sys, distributed

async def main():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, **local) as worker:
        await worker.finished()

asyncio.run(main())
"""
FRAGILE = """
    import os
    from bt_robust import EqualWeightStrategy

    class Fragile(EqualWeightStrategy):
        params = (("fate", "lives"), ("lookback", 5))

        def target_weights(self, snapshot):
            if self.p.fate == "dies":
                os._exit(1)
            return 1 / 0 if self.p.fate == "raises" else super().target_weights(snapshot)
"""


def swept(market=MARKET, grid=GRID, **more):
    return sweep(market, "bootstrap", grid, **{"workers": 1, **OPTIONS, **more})


def ledgers(found):
    return {name: result.ledger for name, result in found.results.items()}


@pytest.fixture(scope="module")
def serial():
    return swept()


@pytest.fixture
def fragile(tmp_path):
    (tmp_path / "fragile.py").write_text(textwrap.dedent(FRAGILE))
    return f"{tmp_path}/fragile.py:Fragile"


def test_each_run_is_the_plain_backtest(serial):
    name, point = list(serial.points.items())[13]
    assert (
        len(serial.results) == len({result.final_value for result in serial.results.values()}) == 24
    )
    assert serial.results[name].ledger == backtest(MARKET, "bootstrap", **OPTIONS, **point).ledger
    assert serial.best.sharpe == serial.summary["sharpe"].max()


@pytest.mark.slow
def test_two_processes_give_identical_results(serial):
    assert ledgers(swept(workers=2)) == ledgers(serial)


@pytest.mark.slow
def test_dask_gives_identical_results_also_when_a_worker_is_killed(serial, tmp_path, fragile):
    class Local(EqualWeightStrategy):  # as in a notebook: no worker can import it
        params = (("rebalance", 7),)

    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", protocol="tcp"
    ) as local:
        command = [sys.executable, "-c", WORKER, address := local.scheduler_address]
        workers = [
            subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path) for _ in range(2)
        ]
        try:
            with distributed.Client(address) as client:
                client.wait_for_workers(2, timeout=90)
            assert ledgers(swept(scheduler=address)) == ledgers(serial)
            killed = swept(
                scheduler=address, progress=lambda done, _: done == 6 and workers[0].kill()
            )
            assert workers[0].wait(5) != 0
            assert ledgers(killed) == ledgers(serial)
            drawn = [
                compare(MARKET, [Local], draws=2, lookback=60, **where).by_market
                for where in ({"scheduler": address}, {"workers": 1})
            ]
            assert drawn[0].equals(drawn[1])
            own = sweep(MARKET, fragile, {"fate": ["lives", "raises"]}, scheduler=address)
            assert (list(own.results), list(own.failures)) == (["fate=lives"], ["fate=raises"])
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE", 1)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", protocol="tcp"
    ) as local:
        address = local.scheduler_address
        with pytest.raises(SettingError, match="has no workers"):
            swept(scheduler=address)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(SettingError, match="no Dask scheduler answers"):
            swept(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_failed_run_is_reported_and_the_rest_go_on(fragile):
    found = sweep(
        MARKET, fragile, {"fate": ["dies", "raises", "lives"], "cash": [1e6, 2e6, -1]}, workers=2
    )
    assert list(found.results) == ["fate=lives, cash=1000000.0", "fate=lives, cash=2000000.0"]
    errors = found.summary["error"].tolist()
    assert "process died" in errors[0]
    assert "cash must be" in errors[2]
    assert "ZeroDivisionError" in errors[3]
    assert "fragile.py, line 11" in errors[3]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(serial, tmp_path):
    def interrupt(done, total):
        if done == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        swept(cache=tmp_path, progress=interrupt)
    next(tmp_path.iterdir()).write_text('{"days": [')
    resumed = swept(cache=tmp_path)
    assert (resumed.reused, ledgers(resumed)) == (8, ledgers(serial))


@pytest.mark.slow
def test_other_data_settings_or_code_are_never_reused(tmp_path, fragile):
    small, cache = {"radius": [0.5]}, tmp_path / "cache"
    close = MARKET.close.copy()
    close.iloc[100, 2] += 0.01
    assert [swept(grid=small, cache=cache).reused for _ in range(2)] == [0, 1]
    for other in (
        {"market": changed(MARKET, close=close)},
        {"slippage": 0.001},
        {"alpha": 0.1},
        {"end": "2019-11-01"},
    ):
        assert swept(grid=small, cache=cache, **other).reused == 0
    own = {"fate": ["lives"]}
    assert [sweep(MARKET, fragile, own, cache=cache).reused for _ in range(2)] == [0, 1]
    (tmp_path / "fragile.py").write_text(textwrap.dedent(FRAGILE).replace("1 / 0", "2 / 0"))
    assert sweep(MARKET, fragile, own, cache=cache).reused == 0


def test_a_path_reaches_into_the_optimizer():
    found = sweep(MARKET, "robust", {"optimizer.uncertainty.window": [20]}, lookback=60)
    assert found.best.ledger == backtest(MARKET, window=20, lookback=60).ledger


def test_walk_forward_takes_the_best_of_the_past_and_reports_what_followed(serial):
    walk, returns = serial.walk_forward(train=60, test=30), serial.comparison.returns
    for date, name in walk.choices["run"].items():
        past = returns.loc[:date].tail(60)
        assert name == (past.mean() / past.std()).idxmax()
    assert walk.choices["run"].nunique() > 1
    assert walk.result.start == walk.baseline.start == returns.index[59].date()
    chosen = walk.choices["run"].reindex(returns.index).ffill().shift(2).dropna()
    stitched = [returns.at[date, name] for date, name in chosen.items()]
    assert np.median(np.abs(walk.result.returns[chosen.index] - stitched)) < 1e-4


@pytest.mark.slow
def test_later_prices_change_no_earlier_choice(serial):
    cut = MARKET.dates[180]
    noise = np.random.default_rng(1).lognormal(0, 0.05, MARKET.close.shape)
    other = changed(MARKET, close=MARKET.close * np.where((MARKET.dates > cut)[:, None], noise, 1))
    before, after = (each.walk_forward(40, 10) for each in (serial, swept(other)))
    assert not before.choices.equals(after.choices)
    assert before.choices[:cut].equals(after.choices[:cut])
    assert before.result.equity[:cut].equals(after.result.equity[:cut])


@pytest.mark.parametrize(
    ("grid", "names"),
    [
        ({}, "must name"),
        ({"radius": []}, "no values"),
        ({"radious": [1]}, "did you mean radius"),
        ({"radius": [1, 1]}, "repeats"),
        ({"radius": [7]}, "every run.*radius"),
        ({"end": ["2019-09-01"]}, "share their dates"),
    ],
)
def test_a_bad_grid_is_named(grid, names):
    with pytest.raises(SettingError, match=names):
        swept(grid=grid)
