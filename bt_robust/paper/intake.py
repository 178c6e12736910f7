"""Storing a source's new bars, and booking what it has changed in the old ones."""

import pandas as pd

from bt_robust.market import Market
from bt_robust.paper import books
from bt_robust.paper.corrections import Review, Reviewer, digests
from bt_robust.paper.orders import MATERIAL, plan_again
from bt_robust.paper.store import Correction, Store


def take_in(
    store: Store, market: Market, new: pd.DatetimeIndex, accept_restated: bool
) -> tuple[list[Correction], list[str]]:
    """Store the ``new`` bars of a running account. Gives its corrections, and any notices."""
    prices = store.prices
    dates, seen = prices.dates(), prices.digests()
    now = digests(market, dates)
    if joined := sorted(set(now) - set(seen)):
        prices.add(market, dates, joined)
    prices.add(market, new, market.tickers)
    reviews = []
    if changed := [ticker for ticker in seen if now.get(ticker, seen[ticker]) != seen[ticker]]:
        reviewer = Reviewer(store, market, dates[-1], accept_restated)
        reviews = [reviewer.review(ticker) for ticker in changed]
    if len(new) or joined or changed:
        mark_seen(store, market)
        prices.set_digests({review.ticker: "" for review in reviews if not review.settled})
    notices = store.notify(text for review in reviews for text in review.notices)
    reviews = [review for review in reviews if review.corrected or review.routine]
    corrections, more = _booked(store, reviews) if reviews else ([], [])
    return corrections, notices + more


def mark_seen(store: Store, market: Market) -> None:
    """Remember the source's history, so that a later run can tell whether it has changed."""
    seen = digests(market, store.prices.dates())
    store.prices.set_digests({t: seen[t] for t in store.prices.digests() if t in seen})


def _booked(store: Store, reviews: list[Review]) -> tuple[list[Correction], list[str]]:
    before, effects, state = store.state, books.restate(store), store.state
    assert before is not None
    assert state is not None
    corrections, notices, misplanned = [], [], False
    for review in reviews:
        shares, cash = effects.get(review.ticker, (0, 0.0))
        detail = ", and ".join([*review.corrected, *review.routine])
        corrections.append(Correction(state.date, review.ticker, detail, shares, cash))
        if review.corrected:
            notices.append(
                f"corrected {review.ticker}: {detail}; the holding changes by {shares:+g} and the "
                f"cash by {cash:+,.2f}, and past fills stand"
            )
        misplanned |= abs(shares) > MATERIAL * before.shares.get(review.ticker, 0)
    store.add("corrections", corrections)
    notices += plan_again(store) if misplanned else []
    if state.cash < -0.005 <= before.cash:
        notices.append(f"the corrections leave {state.cash:,.2f} in cash, which sales must raise")
    return corrections, notices
