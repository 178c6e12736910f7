"""The rules in docs/ledger.md, in exact fractions, with no Backtrader and none of our code."""

import datetime as dt
import math
from collections import defaultdict
from fractions import Fraction


def exact(number):
    return Fraction(float(number)).limit_denominator(10**6)


def plain_ledger(
    market, orders_by_date, settings, order_life=5, rate_on=lambda day: 0, exchange=None
):
    """Carry out the orders decided at each close. Gives the fills, and daily cash and value.

    ``rate_on`` gives the yearly rate for the night after a day. ``exchange`` has, for each
    foreign ticker, a function that gives a day's price of its unit in the account's currency.
    """
    costs, lot = settings.costs, settings.lot_size
    cash, held, last, idle = exact(settings.cash), defaultdict(int), {}, defaultdict(int)
    waiting, fills, days = [], [], {}

    exchange = exchange or {}

    def fee(ticker, shares, price):
        worth = abs(shares) * price
        rate, tax = (costs.buy, 0) if shares > 0 else (costs.sell, costs.sales_tax)
        return (
            max(exact(rate) * worth, exact(costs.minimum)) + (exact(tax) + spread[ticker]) * worth
        )

    spread = {ticker: exact(costs.conversion) * (ticker in exchange) for ticker in market.tickers}
    for bar, stamp in enumerate(market.dates):
        night = market.dates[bar - 1].date() if bar else None
        if settings.start and night and night >= settings.start:
            cash += exact(settings.deposit) * (stamp.month != night.month)
            while night < stamp.date():
                cash = Fraction(float(cash) * (1 + rate_on(night)) ** (1 / 365))
                night += dt.timedelta(days=1)
        names = ("open", "close", "volume", "splits", "rights", "dividends", "delistings")
        row = {name: getattr(market, name).loc[stamp] for name in names}
        fx = defaultdict(
            lambda: 1, {ticker: unit(stamp.date()) for ticker, unit in exchange.items()}
        )
        for ticker in market.tickers:
            price = last.get(ticker)
            for ratio in (exact(row["splits"][ticker]), exact(row["rights"][ticker])):
                if ratio != 1:
                    price /= ratio
                    kept = math.floor(held[ticker] * ratio)
                    cash += (held[ticker] * ratio - kept) * price * fx[ticker]
                    held[ticker] = kept
                    for order in waiting:
                        if order["ticker"] == ticker:
                            order["shares"] = math.trunc(order["shares"] * ratio)
            paid = held[ticker] * exact(row["dividends"][ticker]) * fx[ticker]
            cash += paid * (1 - exact(costs.dividend_tax)) * (1 - spread[ticker])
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
            ticker, side = order["ticker"], 1 if order["shares"] > 0 else -1
            if not row["volume"][ticker] > 0:
                continue
            price = exact(row["open"][ticker]) if row["open"][ticker] > 0 else last[ticker]
            price *= (1 + side * exact(costs.slippage)) * fx[ticker]
            left = order["shares"] // lot * lot if side > 0 else min(-order["shares"], held[ticker])
            now = left
            if left > (room := exact(costs.volume_cap or 1) * int(row["volume"][ticker])):
                now = room // lot * lot
            while now and cash - side * now * price - fee(ticker, side * now, price) < 0:
                now = left = now - lot if side > 0 else 0
            order["shares"] = side * (left - now)
            if now:
                cash -= side * now * price + fee(ticker, side * now, price)
                held[ticker] += side * now
                fills.append(
                    (stamp.date(), ticker, side * now, price, fee(ticker, side * now, price))
                )
        waiting = [order for order in waiting if order["shares"] and bar < order["last_bar"]]

        if stamp.date() == settings.start:
            held.update(
                {ticker: shares for ticker, (shares, _) in (settings.holdings or {}).items()}
            )
        if (orders := orders_by_date.get(stamp.date())) is not None:
            waiting = [
                {"ticker": ticker, "shares": orders[ticker], "last_bar": bar + order_life}
                for ticker in sorted(
                    orders, key=lambda ticker: orders[ticker] * last[ticker] * fx[ticker]
                )
            ]
        days[stamp.date()] = (
            cash,
            cash + sum(n * last[ticker] * fx[ticker] for ticker, n in held.items() if n),
        )
    return fills, days
