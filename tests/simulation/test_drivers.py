"""The two drivers give one ledger, and each strategy gets a driver that can run it."""

import logging

import backtrader as bt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bt_robust import (
    Bounds,
    CashShare,
    Costs,
    DaysOfVolume,
    Delisting,
    EqualWeightStrategy,
    GroupLimit,
    MaxHoldings,
    MinWeight,
    PaperAccount,
    Screen,
    SettingError,
    Turnover,
    backtest,
    compare,
    decide,
    sweep,
)
from bt_robust.ledger import market_tape
from bt_robust.market.writing import write_prices
from tests.support import ROOT
from tests.support.commands import run, run_json
from tests.support.markets import changed, eventful_market, quiet_market
from tests.support.strategies import ENGINES, assert_sound

MARKET = quiet_market(3, 60)
STRATEGIES = [
    ("equal-weight", {}),
    ("min-variance", {}),
    ("mean-variance", {"cost_aware": True}),
    ("moving-window", {"window": 5, "band": 0.02}),
    ("recommended", {"resamples": 50}),
    (f"{ROOT}/strategies/own_rule.py:InverseVolatility", {}),
]
CONSTRAINTS = [
    [],
    [Bounds(upper=0.4), CashShare(0.1)],
    [Bounds({"S1": 0.1})],
    [DaysOfVolume(0.5)],
    [MaxHoldings(2), MinWeight(0.1)],
    [Turnover(0.2), GroupLimit("g", ["S0", "S2"], 0, 0.5)],
]
ACCOUNTS = st.fixed_dictionaries(
    {
        "cash": st.sampled_from([900, 250_000.01, 1e9]),
        "lot_size": st.sampled_from([1, 100, {"S0": 7, "*": 10}, {"S1": 1, "*": 0.001}]),
        "allocation": st.sampled_from(["greedy", "nearest"]),
        "costs": st.builds(
            Costs,
            buy=st.sampled_from([0, 0.0015]),
            sell=st.sampled_from([0, 0.0025]),
            minimum=st.sampled_from([0, 3, 400]),
            sales_tax=st.sampled_from([0, 0.001]),
            slippage=st.sampled_from([0, 0.002]),
            volume_cap=st.sampled_from([None, 0.05]),
            impact=st.sampled_from([0, 0.5]),
            dividend_tax=st.sampled_from([0, 0.15]),
        ),
        "cash_rate": st.sampled_from([0, 0.05]),
        "deposit": st.sampled_from([0, 500, -400, -90_000]),
        "max_loss": st.sampled_from([None, 0.03]),
        "delisting": st.sampled_from([Delisting(8, 0.5), Delisting(1), Delisting(None)]),
        "rebalance": st.sampled_from(["weekly", "monthly", "once", 3]),
        "fill": st.sampled_from(["next-open", "close"]),
        "order_life": st.sampled_from([1, 5]),
        "screen": st.sampled_from([Screen(), Screen(max_idle=3, min_traded=0.5, max_flat=4)]),
    }
)


@pytest.fixture
def cerebro_runs(monkeypatch):
    runs, original = [], bt.Cerebro.run
    monkeypatch.setattr(bt.Cerebro, "run", lambda self: runs.append(self) or original(self))
    return runs


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    strategy=st.sampled_from(STRATEGIES),
    constraints=st.sampled_from(CONSTRAINTS),
    account=ACCOUNTS,
    block=st.sampled_from([5, 85, 10**5]),
)
def test_both_drivers_give_the_same_ledger_on_random_markets(
    seed, strategy, constraints, account, block
):
    market, options = eventful_market(seed), {"lookback": 10, **account}
    flat = market.returns.abs().reindex(market.dates) > 0.05  # these bars are locked
    high, low = (market.close.where(flat, market.close * factor) for factor in (1.1, 0.9))
    market = changed(market, open=market.open.mask(flat), high=high, low=low)
    if strategy[0] in ("min-variance", "mean-variance", "moving-window", "recommended"):
        options["constraints"] = constraints
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(market_tape, "BLOCK_CELLS", block)
        arrays, cerebro = (backtest(market, strategy, engine=e, **options) for e in ENGINES)
    assert arrays.ledger == cerebro.ledger
    assert arrays.to_dict() == cerebro.to_dict()
    assert_sound(arrays)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["recommended", "equal-weight"])
def test_both_drivers_give_the_same_ledger_on_the_banks(banks, strategy):
    options = {"market": "idx", "volume_cap": 0.1, "slippage": 0.001}
    arrays, cerebro = (backtest(banks, strategy, engine=e, **options).ledger for e in ENGINES)
    assert arrays == cerebro
    assert {"split", "rights"} >= {action.kind for action in arrays.actions} != set()


def test_a_date_without_any_close_is_no_bar_for_either():
    close, dividends = MARKET.close.copy(), MARKET.dividends.copy()
    close.iloc[[20, 21]], dividends.iloc[20, 0] = np.nan, 1.0
    market = changed(MARKET, close=close, dividends=dividends)
    arrays, cerebro = (backtest(market, "equal-weight", lookback=5, engine=e) for e in ENGINES)
    assert arrays.ledger == cerebro.ledger
    assert (len(arrays.equity), arrays.ledger.actions[0].date) == (53, MARKET.dates[22].date())


@pytest.mark.parametrize(("engine", "in_cerebro"), [({}, False), ({"engine": "backtrader"}, True)])
def test_every_entry_point_takes_the_engine(tmp_path, cerebro_runs, engine, in_cerebro):
    options = {"lookback": 10, **engine}
    write_prices(MARKET, path := tmp_path / "p.csv")
    account = PaperAccount.create(tmp_path / "a", path, "min-variance", **options)
    flags = ["--strategy", "min-variance", *(f"--{k}={v}" for k, v in options.items())]
    for work in (
        lambda: backtest(MARKET, "min-variance", **options),
        lambda: compare(MARKET, [], **options),
        lambda: decide(MARKET, "min-variance", **options),
        lambda: sweep(MARKET, "min-variance", {"band": [0]}, workers=1, **options),
        lambda: PaperAccount(account.path).run(MARKET.dates[-1]),
        lambda: run_json("backtest", path, *flags),
    ):
        cerebro_runs.clear()
        work()
        assert bool(cerebro_runs) == in_cerebro


def test_a_walk_forward_and_a_class_of_parameters_alone_need_no_cerebro(cerebro_runs):
    class Weekly(EqualWeightStrategy):
        params = (("rebalance", "weekly"), ("lookback", 5))

    walk = sweep(MARKET, Weekly, {"order_life": [1, 2]}, workers=1).walk_forward(20, 10)
    assert (len(walk.result.fills) > 0, cerebro_runs) == (True, [])


class Stateless(EqualWeightStrategy):
    params = (("lookback", 5), ("rebalance", 7), ("gate", None))
    stateless = True

    def target_weights(self, snapshot):
        return super().target_weights(snapshot) if self.p.gate(self) else {}


def guarded(strategy):
    try:
        return strategy.broker.getcash() > 1000
    except Exception:
        return False


@pytest.mark.parametrize(
    ("gate", "why"),
    [
        (lambda self: self.data.close[0] > self.data.close[-1], "self.data"),
        (lambda self: len(self) % 2, "clock"),
        (lambda self: self.datetime.date().day % 2, "self.datetime"),
        (lambda self: not self.position, "self.datas"),
        (lambda self: self.sizer.p.method == "greedy", "self.sizer"),
        (lambda self: getattr(self, "cerebro", None), "self.cerebro"),
        (lambda self: len(self.tape.feeds), "self.tape.feeds"),
        (guarded, "self.broker"),
    ],
)
def test_a_stateless_class_that_uses_backtrader_runs_in_cerebro(caplog, gate, why):
    with caplog.at_level(logging.INFO, "bt_robust"):
        found = backtest(MARKET, Stateless, gate=gate)
    assert found.ledger == backtest(MARKET, Stateless, gate=gate, engine="backtrader").ledger
    assert (len(found.fills) > 0, why in caplog.text) == (True, True)
    with pytest.raises(SettingError, match=f"Stateless needs Cerebro, because .*{why}"):
        backtest(MARKET, Stateless, gate=gate, engine="arrays")


class Listening:
    def notify_order(self, order):
        self.cancel(order)


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ({"stateless": False}, "stateless = True"),
        ({"notify_order": Listening.notify_order}, "defines notify_order"),
        ({"notify": Listening.notify_order}, "defines notify_order"),
        ({"next": lambda self: None}, "defines next"),
        ({"place": lambda self, *order, **terms: None}, "defines place"),
        ({"__init__": lambda self: setattr(self, "notify_trade", print)}, "defines notify_trade"),
        ({"__init__": lambda self: setattr(self, "sma", bt.ind.SMA(period=3))}, "self.datas"),
        ({"__init__": lambda self: self.add_timer(bt.timer.SESSION_END)}, "self.cerebro"),
        ({"stop": lambda self: self.broker.getvalue()}, "self.broker"),
        ({"packages": ("math",)}, "packages"),
    ],
)
def test_so_does_one_that_waits_for_cerebro_s_calls(body, why):
    kind = type(Stateless)("Own", (Stateless,), {"__module__": __name__, "stateless": True} | body)
    with pytest.raises(SettingError, match=why):
        backtest(MARKET, kind, gate=id, engine="arrays")


def test_a_hook_from_a_mixin_counts_too():
    class Mixed(Stateless, Listening):
        stateless = True

    with pytest.raises(SettingError, match="defines notify_order"):
        backtest(MARKET, Mixed, gate=id, engine="arrays")


def test_on_arrays_a_class_is_made_started_and_stopped_and_its_errors_are_its_own():
    calls = []

    class Complete(Stateless):
        stateless = True

        def __init__(self):
            super().__init__()
            calls.append(self.params.lookback)

        def start(self):
            super().start()
            calls.append(self.tape.tickers)

        def stop(self):
            super().stop()
            calls.append(self.snapshot.date == self.schedule.last == self.rebalances[-1].date)

    backtest(MARKET, Complete, gate=id, engine="arrays")
    assert calls == [5, MARKET.tickers, True]
    with pytest.raises(AttributeError, match="closes"):
        backtest(MARKET, Complete, gate=lambda self: self.tape.closes, engine="arrays")


def test_a_class_s_own_parameter_named_engine_is_still_its_own():
    class Own(Stateless):
        params = (("engine", "slow"),)

    options = {"engine": "fast", "gate": lambda self: self.p.engine == "fast"}
    assert len(backtest(MARKET, Own, **options).fills) > 0
    assert len(compare(MARKET, [Own], baselines=(), **options)["Own"].fills) > 0


def test_an_unknown_engine_is_refused():
    stderr = run("backtest", "demo", "--engine", "cerebro", status=2).stderr
    assert "engine must be one of auto, arrays, backtrader" in stderr
