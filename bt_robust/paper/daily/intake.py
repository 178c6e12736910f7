"""Storing a source's new bars, and booking what it has changed in the old ones."""

import hashlib

import numpy as np
import pandas as pd

from bt_robust.market import Market
from bt_robust.paper.corrections import books
from bt_robust.paper.corrections.review import ACTIONS, Review, Reviewer
from bt_robust.paper.orders import MATERIAL, plan_again
from bt_robust.paper.storage.store import Correction, Store


def take_in(
    store: Store, market: Market, new: pd.DatetimeIndex, accept_restated: bool
) -> tuple[list[Correction], list[str]]:
    """Store the ``new`` bars of a running account. Gives its corrections, and any warnings."""
    prices = store.prices
    (first, last), seen = prices.span(), prices.digests()
    now, whole = digests(market, first, [last, new[-1] if len(new) else last])
    if joined := sorted(set(now) - set(seen)):
        prices.add(market, prices.dates(), joined)
    prices.add(market, new, market.tickers)
    reviews = []
    if changed := [ticker for ticker in seen if now.get(ticker, seen[ticker]) != seen[ticker]]:
        reviewer = Reviewer(store, market, last, accept_restated)
        reviews = [reviewer.review(ticker) for ticker in changed]
    if len(new) or joined or changed:
        whole |= {review.ticker: "" for review in reviews if not review.settled}
        prices.set_digests({t: whole[t] for t in prices.digests() if t in whole})
    warnings = store.keep_new_warnings(text for review in reviews for text in review.warnings)
    reviews = [review for review in reviews if review.corrected or review.routine]
    corrections, more = _booked(store, reviews) if reviews else ([], [])
    return corrections, warnings + more


def digests(market: Market, first: pd.Timestamp, ends: list[pd.Timestamp]) -> list[dict[str, str]]:
    """For each of the rising ``ends``, a digest of each ticker's history from ``first`` to it.

    By these, a later run can tell which histories have changed.
    """
    start, stops = market.dates.searchsorted(first), market.dates.searchsorted(ends, "right")
    names = ("open", "close", *ACTIONS, "delistings")
    tables = (getattr(market.listed, name).to_numpy()[start : stops[-1]].T for name in names)
    opens, close, splits, rights, dividends, delistings = tables
    # Actions are rare, so one number stands for all four, which halves what is hashed.
    actions = splits + np.pi * rights + np.e * dividends + np.euler_gamma * np.fmax(delistings, -1)
    cube = np.stack([np.fmax(opens, -1), np.fmax(close, -1), actions], axis=2)  # without NaN
    hashes, found, done = {ticker: hashlib.sha256() for ticker in market.tickers}, [], 0
    for stop in stops - start:
        for each, rows in zip(hashes.values(), cube, strict=True):
            each.update(rows[done:stop].tobytes())
        found.append({ticker: each.hexdigest() for ticker, each in hashes.items()})
        done = stop
    return found


def _booked(store: Store, reviews: list[Review]) -> tuple[list[Correction], list[str]]:
    before, effects, state = store.state, books.restate(store), store.state
    assert before is not None
    assert state is not None
    corrections, warnings, misplanned = [], [], False
    for review in reviews:
        shares, cash = effects.get(review.ticker, (0, 0.0))
        detail = ", and ".join([*review.corrected, *review.routine])
        corrections.append(Correction(state.date, review.ticker, detail, shares, cash))
        if review.corrected:
            warnings.append(
                f"corrected {review.ticker}: {detail}; the holding changes by {shares:+g} and the "
                f"cash by {cash:+,.2f}, and past fills stand"
            )
        misplanned |= abs(shares) > MATERIAL * before.shares.get(review.ticker, 0)
    store.add("corrections", corrections)
    warnings += plan_again(store) if misplanned else []
    if state.cash < -0.005 <= before.cash:
        warnings.append(f"the corrections leave {state.cash:,.2f} in cash, which sales must raise")
    return corrections, warnings
