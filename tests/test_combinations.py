"""Random pairs and triples from the table of options. A new row joins them by itself."""

import random

import numpy as np
import pandas as pd
import pytest

from bt_robust import Bounds, BtRobustError, Plan, StrategySpec, Views, backtest
from bt_robust.options import PARAMETERS, SETTINGS, choices
from tests.support.markets import changed, eventful_market
from tests.support.strategies import ENGINES

MARKET = eventful_market(4, stocks=7, bars=130)
MARKET = changed(MARKET, volume=MARKET.volume * 20)
NAMES, DATES = MARKET.tickers, MARKET.dates
ROWS = SETTINGS | PARAMETERS
SAMPLES = {
    "market": "idx",
    "cash": 300_000,
    "holdings": {NAMES[0]: 3000},
    "lot_size": 100,
    "min_fee": 150,
    "deposit": [40_000, -120_000],
    "cash_rate": 0.05,
    "commission": 0.004,
    "buy_commission": 0.006,
    "sell_commission": 0.006,
    "sales_tax": 0.003,
    "slippage": 0.002,
    "volume_cap": 0.01,
    "conversion_fee": 0.002,
    "currency": "EUR",
    "currencies": {NAMES[0]: "USD", "*": "EUR"},
    "exchange_rates": pd.DataFrame({"EURUSD": np.linspace(1.1, 1.2, len(DATES))}, DATES),
    "benchmark": NAMES[3],
    "start": DATES[60],
    "end": DATES[110],
    "delist_after": 5,
    "target_return": [0.1, 2.5],
    "lookback": 24,
    "rebalance": ["weekly", "quarterly", "once", 7],
    "tradable": NAMES[:5],
    "exclude": NAMES[1:3],
    "universe": {DATES[0]: NAMES[:6], DATES[70]: NAMES[2:]},
    "weights": {NAMES[0]: 0.5, NAMES[1]: 0.3, NAMES[2]: 0.2},
    "max_loss": 0.04,
    "drift": 0.1,
    "band": 0.05,
    "window": 12,
    "block_length": 4,
    "sample_size": 15,
    "budget": 1,
    "forecasts": [
        dict(zip(NAMES, np.linspace(0.6, -0.1, 7), strict=True)),
        "residual-momentum",
        Views({NAMES[0]: 0.4, f"{NAMES[1]} - {NAMES[2]}": 0.2}),
    ],
    "forecast_life": "1m",
    "risk_model": ["exponential:10", "factors:1"],
    "constraints": [(Bounds({NAMES[2]: 0.2}),)],
    "max_cvar": [0.01, 0.03],
    "cvar_confidence": 0.8,
    "risk_budgets": {NAMES[0]: 3, "*": 1},
    "leverage": 1.6,
    "net": 0.5,
    "borrow_fee": 0.02,
    "loan_spread": 0.01,
    "maintenance_margin": 0.62,
    "no_short": NAMES[3:],
    "max_weight": 0.3,
    "weight_cap": 0.6,
    "max_holdings": 3,
    "turnover": [0, 0.03, 0.2],
    "days_of_volume": 0.02,
    "groups": dict(zip(NAMES, "aabbccc", strict=True)),
    "group_limit": 0.45,
    "max_volatility": [0.1, 0.3],
    "benchmark_weights": "equal",
    "tracking_error": 0.08,
    "active_weight": 0.05,
}
"""Values where a row's kind and default suggest none. A list of tickers is one value."""
NEEDS = {
    "groups": "group_limit",
    "benchmark_weights": "active_weight",
    "forecast_life": "forecasts",
    "missing_forecasts": "forecasts",
    "currency": "currencies",
    "currencies": "exchange_rates",
    "exchange_rates": "currency",
    "conversion_fee": "currency",
    "net": "leverage",
    "cvar_confidence": "max_cvar",
    "min-tracking-error": "benchmark",
} | {name: row.needs for name, row in ROWS.items() if row.needs}
GUARDS = """volume_limit price_limits volume_cap order_life delist_after delist_recovery max_idle
min_traded min_moved max_flat allow_stale forecast_life missing_forecasts dividend_tax min_fee
conversion_fee allocation cost_basis sell_commission sales_tax maintenance_margin""".split()  # noqa: SIM905
"""These act only on events that a run may not meet, such as a locked price or a sale."""
IMPLIED_BY = {"max_weight": "active_weight", "objective": "target_return"}
DRAWN = [name for name, row in ROWS.items() if (row.kind or name in SAMPLES) and name != "engine"]


def sample(name, rng):
    row = ROWS[name]
    if name in SAMPLES:
        given = SAMPLES[name]
        several = isinstance(given, list) and name not in ("tradable", "exclude", "no_short")
        return rng.choice(given) if several else given
    if row.choices:
        return rng.choice([each for each in choices(name) if each not in (row.default, "utility")])
    if row.kind is bool:
        return not row.default
    if row.kind is int or isinstance(row.default, int):
        return row.default // 2 or 2
    assert row.kind is float, f"add a value for {name} to SAMPLES"
    return 0.6 * row.default if row.default else 0.2


def drawn(seed):
    """A strategy, the names drawn for it, and every option of its run."""
    rng = random.Random(seed)
    strategy = rng.choice([each for each in choices("strategy") if each != "robust"])
    spec = StrategySpec(strategy)
    names = rng.sample([n for n in DRAWN if n in SETTINGS or spec.accepts(n)], rng.choice([2, 3]))
    usual = {"lookback": 30, "window": 15, "resamples": 40, "weights": SAMPLES["weights"]}
    options = {name: value for name, value in usual.items() if spec.accepts(name)}
    for name in (waiting := list(names)):
        options[name] = sample(name, rng)
        needed = NEEDS.get(options[name] if name == "objective" else name)
        if needed and needed not in waiting:
            waiting.append(needed)
    return strategy, names, options


def real_weights(result, entry):
    close = result.market.last_close.loc[pd.Timestamp(entry.date)]
    after = {t: n * close[t] / entry.value for t, n in entry.shares.items()}
    sold = -sum(min(n, 0) * close[t] for t, n in entry.orders.items()) / entry.value
    return after, sold * (entry.shares != entry.orders)  # opening a short book is no turnover


def assert_limits_hold_or_are_reported(result, options):
    said = " ".join(result.warnings).lower()
    for entry in (each for each in result.ledger.rebalances if each.status != "skipped"):
        after, sold = real_weights(result, entry)
        sectors = pd.Series(after, dtype=float).groupby(SAMPLES["groups"]).sum()
        gone = [
            t for t, why in entry.left_out.items() if why in ("excluded", "not in the universe")
        ]
        figures = {
            "max_weight": (max(after.values(), default=0) - 0.005, "cap on a weight"),
            "group_limit": (sectors.max() - 0.005 if after else 0, "grouplimit"),
            "turnover": (sold - 0.005, "turnover"),
            "max_holdings": (len(after), "maxholdings"),
            "max_loss": (entry.loss_bound - 1e-9, "keep the loss bound"),
            "max_volatility": ((252 * (entry.worst_variance or 0)) ** 0.5 - 1e-3, "maxvolatility"),
        }
        for name in figures.keys() & options.keys():
            assert figures[name][0] <= options[name] or figures[name][1] in said, (name, entry)
        if "cash_share" in options:
            assert sum(after.values()) < 1.005 - options["cash_share"] or "cashshare" in said
        if sum(after.get(t, 0) for t in gone if t not in entry.frozen) > 0.005:
            assert "universe" in said, entry
        if options.get("buy_only") and not {"max_loss", "drawdown_limit"} & options.keys():
            assert not sold or options.get("deposit", 0) < 0


def attempt(strategy, options):
    """The result, or the message of a refusal."""
    try:
        return backtest(MARKET, strategy, **options)
    except BtRobustError as error:
        return str(error)


def outcome(result):
    return result if isinstance(result, str) else (result.ledger, result.benchmark is None)


def check(seed):
    strategy, names, options = drawn(seed)
    result = attempt(strategy, options)  # it audits its own books
    if isinstance(result, str):
        assert any(name in result.replace("-", "_") for name in options), result
        return
    assert backtest(MARKET, strategy, engine=ENGINES[1], **options).ledger == result.ledger
    skipped = {e.note for e in result.ledger.rebalances if e.status == "skipped"}
    assert skipped <= {"no stock may be bought"}
    assert_limits_hold_or_are_reported(result, options)
    for name in names:
        is_usual = (
            name in Plan.of(strategy).params and options[name] is Plan.of(strategy).params[name]
        )
        is_implied = IMPLIED_BY.get(name) in options
        if (
            is_usual
            or is_implied
            or name in GUARDS
            or any(name in line for line in result.warnings)
        ):
            continue
        without = attempt(strategy, {k: v for k, v in options.items() if k != name})
        assert outcome(without) != outcome(result), f"{name} had no effect, and nothing said so"


def test_every_option_has_a_value_to_try():
    for name in DRAWN:
        assert repr(sample(name, random.Random(0))) != repr(ROWS[name].default)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(12, 90))]
)
def test_options_hold_in_combination(seed):
    check(seed)
