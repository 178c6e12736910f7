"""Backtrader's feeds, and the tape that is written from them."""
