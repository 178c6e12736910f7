"""Results in the months in which the market rose, and in those in which it fell."""

import pandas as pd

from bt_robust.market import Market


def by_direction(returns: pd.DataFrame, market: Market) -> pd.DataFrame:
    """Each strategy's results in rising and in falling calendar months.

    A month rises if the stocks' average return, compounded over its bars, is above zero. The
    label uses the month's own prices, so it describes the past and is no signal.
    """
    listed = market.close.bfill().notna().iloc[1:]
    average = market.returns.where(listed).mean(axis=1).reindex(returns.index).fillna(0.0)
    months = returns.index.to_period("M")
    rising = (1 + average).groupby(months).prod() > 1
    monthly = (1 + returns).groupby(months).prod(min_count=1) - 1
    rows = [
        (name, direction, len(part), part.mean(), (1 + part).prod() - 1, (part > 0).mean())
        for name in returns
        for direction, part in (
            ("rising", monthly[name][rising].dropna()),
            ("falling", monthly[name][~rising].dropna()),
        )
    ]
    columns = ["strategy", "market", "months", "mean_return", "total_return", "months_up"]
    return pd.DataFrame(rows, columns=columns).set_index(["strategy", "market"])
