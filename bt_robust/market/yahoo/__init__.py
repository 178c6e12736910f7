"""Prices from Yahoo Finance, with a local cache."""
