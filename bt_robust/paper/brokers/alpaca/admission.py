"""Checking an account's stocks and opening cash against Alpaca."""

import difflib
import warnings
from collections import Counter
from dataclasses import replace

from bt_robust.allocation import lot_of
from bt_robust.errors import BrokerError, BtRobustWarning, SettingError
from bt_robust.market import Market
from bt_robust.paper.brokers.alpaca.client import Alpaca, symbol_of
from bt_robust.paper.setup import Setup
from bt_robust.tickers import separated
from bt_robust.validate import listing


def admitted(setup: Setup, market: Market, opening: bool) -> Setup:
    """The setup, with Alpaca's cash if it is ``opening`` and has none of its own.

    If Alpaca cannot be asked, that is a warning, and the cash is settled on the first run.
    """
    try:
        alpaca = Alpaca()
        cash = alpaca.cash()
    except (BrokerError, SettingError) as error:
        _warn(f"the stocks and the cash could not be checked at Alpaca: {error}")
        return setup
    if opening and not setup.broker_s_cash and setup.settings.cash > cash + 0.01:
        raise SettingError(
            f"--cash is {setup.settings.cash:,.2f}, and Alpaca has {cash:,.2f}; lower it, or leave "
            "it out to take Alpaca's"
        )
    _check_assets(alpaca, setup, market)
    return with_cash(setup, cash) if opening else setup


def with_cash(setup: Setup, cash: float) -> Setup:
    """The setup with this opening cash, if that was left to Alpaca."""
    if not setup.broker_s_cash:
        return setup
    if cash < 0 or not (cash or setup.holdings):
        raise SettingError(f"the Alpaca account has {cash:,.2f} in cash; reset it first")
    return replace(setup, settings=replace(setup.settings, cash=cash), broker_s_cash=False)


def _check_assets(alpaca: Alpaca, setup: Setup, market: Market) -> None:
    recent, spec = market.close.iloc[-5:].notna().any(), setup.strategy
    named = separated(spec.value("tradable")) if spec.rebalances else None
    tickers = [t for t in named or market.tickers if recent.get(t) and t not in setup.retired]
    counts = Counter(map(symbol_of, tickers))
    if alike := [ticker for ticker in tickers if counts[symbol_of(ticker)] > 1]:
        raise SettingError(f"{listing(alike)} are one symbol at Alpaca; keep one, with --tickers")
    if not (assets := alpaca.assets(list(counts))):
        _warn("the stocks could not be checked, since Alpaca lists no assets")
        return
    faults = []
    for ticker in tickers:
        if (asset := assets.get(symbol := symbol_of(ticker))) is None:
            near = difflib.get_close_matches(symbol, assets, 1, 0.7)
            faults.append(f"{ticker} is unknown" + "".join(f" (it has {name})" for name in near))
        elif not asset.get("tradable") or asset.get("status") == "inactive":
            faults.append(f"{ticker} is not tradable")
        elif lot_of(setup.settings.lot_size, ticker) < 1 and not asset.get("fractionable"):
            faults.append(f"{ticker} trades in whole shares only")
    if faults:
        raise SettingError(
            f"at Alpaca, {listing(faults)}; rename such a stock in the prices, leave it out with "
            "--tickers, or change its --lot-size"
        )


def _warn(text: str) -> None:
    warnings.warn(text, BtRobustWarning, stacklevel=2)
