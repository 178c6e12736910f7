"""The rules in docs/ledger.md and docs/shorts.md, in exact fractions, with none of our code."""

import datetime as dt
import math
from collections import defaultdict
from fractions import Fraction


def exact(number):
    return Fraction(float(number)).limit_denominator(10**6)


def plain_ledger(
    market,
    orders_by_date,
    settings,
    order_life=5,
    rate_on=lambda day: 0,
    exchange=None,
    may_borrow=False,
):
    """Carry out the orders decided at each close. Gives the fills, and daily cash and value.

    ``rate_on`` gives the yearly rate for the night after a day. ``exchange`` has, for each
    foreign ticker, a function that gives a day's price of its unit in the account's currency.
    The rules in docs/shorts.md apply if ``settings.shorts``.
    """
    costs, lot, margin = settings.costs, settings.lot_size, exact(settings.maintenance_margin)
    cash, held, last, idle = exact(settings.cash), defaultdict(int), {}, defaultdict(int)
    waiting, fills, days, worth = [], [], {}, {}

    exchange, rates = exchange or {}, settings.borrow_fee
    rates = rates if isinstance(rates, dict) else {"*": rates}

    def fee(ticker, shares, price):
        worth = abs(shares) * price
        rate, tax = (costs.buy, 0) if shares > 0 else (costs.sell, costs.sales_tax)
        return (
            max(exact(rate) * worth, exact(costs.minimum)) + (exact(tax) + spread[ticker]) * worth
        )

    def trade(ticker, shares, price):
        """Fill what is possible, and give the signed shares that may still fill later."""
        nonlocal cash
        side = 1 if shares > 0 else -1
        price *= (1 + side * exact(costs.slippage)) * fx[ticker]
        left = closing = min(abs(shares), max(-side * held[ticker], 0))
        allowed = side > 0 or (settings.shorts and ticker not in (settings.no_short or ()))
        if allowed and (cash > 0 or any(held.values())):
            left = max(abs(shares) // lot * lot, closing + (abs(shares) - closing) // lot * lot)
        room = exact(costs.volume_cap or 1) * int(row["volume"][ticker]) - taken[ticker]
        now = left if left <= room else room // lot * lot
        sure = now if may_borrow else min(now, closing) if settings.shorts else 0
        most = cash if side > 0 else max(cash, 0)
        while now > sure and side * now * price + fee(ticker, side * now, price) > most:
            now = left = max((now - 1) // lot * lot if side > 0 else 0, sure)
        if now:
            cost = fee(ticker, side * now, price)
            cash -= side * now * price + cost
            held[ticker] += side * now
            taken[ticker] += now
            fills.append((stamp.date(), ticker, side * now, price, cost))
        return side * (left - now)

    def values():
        return {ticker: n * last[ticker] * fx[ticker] for ticker, n in sorted(held.items()) if n}

    spread = {ticker: exact(costs.conversion) * (ticker in exchange) for ticker in market.tickers}
    for bar, stamp in enumerate(market.dates):
        night = market.dates[bar - 1].date() if bar else None
        if settings.start and night and night >= settings.start:
            cash += exact(settings.deposit) * (stamp.month != night.month)
            shorts = (
                -v * exact(rates.get(t, rates.get("*", 0))) for t, v in worth.items() if v < 0
            )
            charge = sum(shorts) * Fraction((stamp.date() - night).days, 365)
            while night < stamp.date() and (cash > 0 or worth):
                rate = rate_on(night) + (cash < 0) * settings.loan_spread
                cash = Fraction(float(cash) * (1 + rate) ** (1 / 365))
                night += dt.timedelta(days=1)
            cash -= charge
        names = ("open", "close", "volume", "splits", "rights", "dividends", "delistings")
        row, taken = {name: getattr(market, name).loc[stamp] for name in names}, defaultdict(int)
        fx = defaultdict(
            lambda: 1, {ticker: unit(stamp.date()) for ticker, unit in exchange.items()}
        )
        for ticker in market.tickers:
            price = last.get(ticker)
            for ratio in (exact(row["splits"][ticker]), exact(row["rights"][ticker])):
                if ratio != 1:
                    price /= ratio
                    kept = math.trunc(held[ticker] * ratio)
                    cash += (held[ticker] * ratio - kept) * price * fx[ticker]
                    held[ticker] = kept
                    for order in waiting:
                        if order["ticker"] == ticker:
                            order["shares"] = math.trunc(order["shares"] * ratio)
            paid = held[ticker] * exact(row["dividends"][ticker]) * fx[ticker]
            paid -= max(paid, 0) * exact(costs.dividend_tax)
            cash += paid - abs(paid) * spread[ticker]
            if row["close"][ticker] > 0:
                last[ticker], idle[ticker] = exact(row["close"][ticker]), 0
            elif ticker in last:
                idle[ticker] += 1
            payout = exact(row["delistings"][ticker]) if row["delistings"][ticker] >= 0 else None
            if idle[ticker] == settings.delisting.after:
                payout = exact(settings.delisting.recovery) * last[ticker]
            if payout is not None:
                cash += held.pop(ticker) * payout * fx[ticker]
                waiting = [order for order in waiting if order["ticker"] != ticker]

        for order in waiting:
            if row["volume"][ticker := order["ticker"]] > 0:
                price = exact(row["open"][ticker]) if row["open"][ticker] > 0 else last[ticker]
                order["shares"] = trade(ticker, order["shares"], price)
        waiting = [order for order in waiting if order["shares"] and bar < order["last_bar"]]

        if stamp.date() == settings.start:
            held.update(
                {ticker: shares for ticker, (shares, _) in (settings.holdings or {}).items()}
            )
        value, gross = cash + sum(values().values()), sum(map(abs, values().values()))
        if gross and value < margin * gross:
            waiting, keep = [], value / (2 * margin * gross) if value > 0 else 0
            for ticker in sorted(values(), key=lambda ticker: held[ticker] < 0):
                if row["volume"][ticker] > 0:
                    kept = math.trunc(held[ticker] * keep / lot) * lot
                    trade(ticker, kept - held[ticker], last[ticker])
        if (orders := orders_by_date.get(stamp.date())) is not None:
            waiting = [
                {"ticker": ticker, "shares": orders[ticker], "last_bar": bar + order_life}
                for ticker in sorted(
                    orders, key=lambda ticker: orders[ticker] * last[ticker] * fx[ticker]
                )
            ]
        worth = values()
        days[stamp.date()] = cash, cash + sum(worth.values())
    return fills, days
