"""Prices in: files, Yahoo, checks and corporate actions."""

from bt_robust.market.findings import Finding
from bt_robust.market.load import demo_market, load_market
from bt_robust.market.model import Market
from bt_robust.market.options import ReadOptions
from bt_robust.market.yahoo.download import fetch

__all__ = ["Finding", "Market", "ReadOptions", "demo_market", "fetch", "load_market"]
