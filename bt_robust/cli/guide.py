"""What ``--help`` shows first for each command: its examples, and its everyday options."""

EXAMPLES = {
    "demo": ["demo"],
    "optimize": [
        "optimize demo --strategy recommended --cash 100000",
        "optimize demo --strategy recommended --holdings IBM=100 --cash 5000 --max-loss 3%",
    ],
    "backtest": [
        "backtest demo --strategy recommended --commission 0.1% --report backtest.html",
        "backtest demo --strategy fixed-weights --weights IBM=60%,MSFT=40% --deposit 500",
    ],
    "compare": [
        "compare demo --strategy recommended --strategy robust-momentum --commission 0.1%",
        "compare demo --strategy bootstrap,radius=0.5 --start 2011-01-03 --report compare.xlsx",
    ],
    "sweep": [
        "sweep demo --strategy moving-window --grid risk_aversion=5,50 --grid window=60,90",
        "sweep demo --strategy mean-variance --grid lookback=126,252 --walk-forward",
    ],
    "outlook": ["outlook demo --holdings IBM=100,MSFT=500 --years 10 --deposit 500"],
    "study": [
        "study demo --date 2012-03-01 --value-on 2012-04-02,2012-06-01 --report study.xlsx",
        "study demo --risk-aversion 8,40 --ball 1 --repeat 20 --report study.html",
    ],
    "replicate": ["replicate yahoo:idx-banks"],
    "fetch": ["fetch AAPL MSFT --start 2015-01-01 --output prices.csv"],
    "check": ["check demo"],
    "paper init": [
        "paper init my.db demo --strategy recommended --cash 100000 --start 2013-01-02 "
        "--broker manual"
    ],
    "paper run": ["paper run my.db --as-of 2013-01-02 --orders orders.csv"],
    "paper fill": [
        "paper fill my.db --date 2013-01-03 --ticker IBM --shares 100 --price 195.20",
        "paper fill my.db statement.csv --dry-run",
    ],
    "paper status": ["paper status my.db"],
    "paper history": ["paper history my.db"],
    "paper report": ["paper report my.db --report account.xlsx"],
    "paper set": ["paper set my.db --rebalance quarterly --max-weight 30%"],
    "paper deposit": ["paper deposit my.db 500"],
    "paper withdraw": ["paper withdraw my.db 500"],
}

_STRATEGY = "strategy weights risk_aversion lookback rebalance max_weight max_loss drawdown_limit"
_ACCOUNT = "tickers cash holdings lot_size commission"
_HISTORY = "start end deposit benchmark"
_OUTPUT = "report csv as_json"

EVERYDAY = {
    "optimize": f"{_STRATEGY} {_ACCOUNT} date {_OUTPUT}",
    "backtest": f"{_STRATEGY} {_ACCOUNT} {_HISTORY} {_OUTPUT}",
    "compare": f"strategy baselines twins draws lookback rebalance max_weight {_ACCOUNT} "
    f"{_HISTORY} {_OUTPUT}",
    "sweep": f"strategy grid walk_forward train test score tickers cash commission start end "
    f"workers {_OUTPUT}",
    "outlook": f"holdings weights strategy cash deposit years goal inflation dates {_OUTPUT}",
    "study": "date value_on horizon risk_aversion repeat study_conventions tickers cash lot_size "
    f"lookback window ball {_OUTPUT}",
    "replicate": f"seed {_OUTPUT}",
    "check": "tickers actions date_order decimal columns price_basis as_json",
    "paper init": f"{_STRATEGY} {_ACCOUNT} start deposit broker",
    "paper set": f"{_STRATEGY} prices tickers commission deposit",
    "paper fill": "date ticker shares price fee dry_run undo book_cash ticker_map",
}
"""Parameters by name. A command that is not here shows all of its options."""

_PLACEHOLDERS = {
    "DATE": "date start end as_of since",
    "DATES": "value_on dates",
    "AMOUNT": "cash deposit min_fee goal",
    "RATE": "commission buy_commission sell_commission sales_tax dividend_tax slippage cash_rate "
    "conversion_fee borrow_fee loan_spread inflation annual_return target_return",
    "FRACTION": "max_weight min_weight weight_cap max_loss drawdown_limit drift band turnover "
    "cash_share volume_cap confidence loss_confidence active_weight min_traded min_moved "
    "maintenance_margin delist_recovery alpha max_volatility tracking_error",
    "BARS": "lookback window horizon train test order_life delist_after max_idle max_flat "
    "block_length sample_size draw_length forecast_life",
    "FILE": "report actions universe groups config_file output orders ticker_map exchange_rates",
    "FOLDER": "csv cache",
    "TICKERS": "tickers tradable exclude no_short",
    "NAME": "strategy",
    "NUMBER": "risk_aversion",
    "SHARES": "lot_size holdings shares",
}
PLACEHOLDERS = {name: word for word, names in _PLACEHOLDERS.items() for name in names.split()}
"""What stands for an option's value, where that says more than its type."""

UNITS = {
    "RATE": "A RATE is written as 0.03 or 3%.",
    "FRACTION": "A FRACTION is written as 0.2 or 20%.",
    "AMOUNT": "An AMOUNT is in the account's currency.",
    "BARS": "BARS count rows of prices, such as trading days.",
    "DATE": "A DATE is written as 2024-10-28.",
}
