"""Files of weights by ticker."""

from typing import Any

from bt_robust.inputs.files import with_options
from bt_robust.inputs.forecasts import numbers_by_ticker, ticker_column, undated_table
from bt_robust.inputs.funds import stocks_of_fund
from bt_robust.market.options import ReadOptions


def read_weights(source: Any, options: ReadOptions | None = None) -> dict[str, float]:
    """Weights by ticker, as fractions, from a column or a row of fractions or of percent.

    Of a fund's holdings, the stocks are taken, and scaled up to the whole fund.
    """

    def read(options: ReadOptions) -> dict[str, float]:
        table, share = stocks_of_fund(undated_table(source, "the benchmark's weights", options))
        weights = numbers_by_ticker(table, ticker_column(table), None, options, "weight")
        if len(twice := weights["ticker"][weights["ticker"].duplicated()]):
            raise table.error(None, f"it has {twice.iloc[0]} twice; give one set of weights")
        found = weights.set_index("ticker")["weight"].dropna() / share
        return dict((found / (100 if abs(found.sum() - 100) <= 2 else 1)).items())

    return with_options(read, options)
