"""What the study did and printed, and where it is wrong."""

from pathlib import Path

import pandas as pd

FIRST_CLOSE, PURCHASE, LAST_PLOTTED = "2022-03-25", "2023-03-24", "2023-06-15"
VALUATIONS = ("2023-03-30", "2023-05-02")
CONVENTIONS = {"lookback": 246, "sample_size": 40, "allocation": "nearest"}
CAPITAL = 100_000
RISK_AVERSIONS = (5, 50, 100)

ERRATA = {
    1: "The half-width of an interval is (upper − lower) / 2. The study has a plus sign there.",
    2: "Its covariance formula has m as the divisor, but its tables were computed with m − 1.",
    3: "Its bootstrap is described with resamples of about 246 rows. Only 40 rows fit its tables, "
    "which widens the intervals about 2.5 times and accounts for most of the moving window's lead. "
    "Rows are drawn one by one, and its seed is unknown, so single weights cannot be matched.",
    4: "The moving-window objective at γ = 100 is misprinted as 0.00286.",
    5: "SDRA's moving-window weight at γ = 100 is misprinted as 0.24126. The study's own share "
    "count uses 0.23054.",
    6: "Rounding each stock to the nearest share can cost more than the Rp 100,000 there is.",
    7: "The printed totals of capital gain omit the last row, SDRA.",
    8: "BMRI split 2-for-1 on 2023-04-04. The study buys it at the adjusted 5,450 and values it "
    "on 2023-03-30 at the unadjusted 10,225, which invents Rp 9,550 of the headline gain.",
}


def printed(name: str) -> pd.DataFrame:
    """The study's "bounds", "weights", "shares", "prices" or "totals"."""
    path = Path(__file__).parent / "printed" / f"{name}.csv"
    return pd.read_csv(path, index_col=[0, 1, 2] if name == "bounds" else 0)


def corrected_weights() -> pd.DataFrame:
    """The printed weights, with erratum 5 put right."""
    weights = printed("weights")
    weights.loc["SDRA", "window_100"] = 0.23054
    return weights
