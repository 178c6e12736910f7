"""cvxportfolio's ledger for given weights. It runs in that environment, without our package.

``python long_short_side.py FOLDER COSTS`` reads prices.csv and weights.csv, and prints the final
value.
"""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

CASH = 1e6
COSTS = {
    "without costs": {"commission": 0.0, "borrow_fee": 0.0},
    "with a borrowing fee": {"commission": 0.0, "borrow_fee": 0.02},
    "with commission too": {"commission": 0.001, "borrow_fee": 0.02},
}
TOLERANCE = {"without costs": 1e-4, "with a borrowing fee": 0.05, "with commission too": 0.05}
"""In percent. cvxportfolio pays costs from a free overdraft, and we pay them by buying less."""


def final_value(folder: Path, commission: float, borrow_fee: float) -> float:
    import cvxportfolio as cvx

    prices, weights = (
        pd.read_csv(folder / name, index_col=0, parse_dates=True)
        for name in ("prices.csv", "weights.csv")
    )
    returns = prices.pct_change().shift(-1).assign(cash=0.0)  # dated by the period's start
    weights["cash"] = 1 - weights.sum(axis=1)

    class Dated(cvx.policies.Policy):
        def values_in_time(
            self, t: pd.Timestamp, current_weights: pd.Series, **_: object
        ) -> pd.Series:
            return weights.loc[t] if t in weights.index else current_weights

    # Both count calendar days, but its rate is in percent and compounds over the year.
    fees = cvx.HoldingCost(short_fees=100 * math.expm1(borrow_fee))
    costs = [cvx.TransactionCost(a=commission), fees]
    data = cvx.UserProvidedMarketData(returns, cash_key="cash", min_history=pd.Timedelta(0))
    simulator = cvx.MarketSimulator(market_data=data, costs=costs)
    return float(simulator.backtest(Dated(), weights.index[0], initial_value=CASH).v.iloc[-1])


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        value = final_value(Path(sys.argv[1]), **COSTS[sys.argv[2]])
    print(value)
