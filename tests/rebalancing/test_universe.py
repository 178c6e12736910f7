"""Universes that change, and groups from a file."""

import datetime as dt

import pandas as pd
import pytest

from bt_robust import (
    DataError,
    EqualWeightStrategy,
    GroupLimit,
    Groups,
    MinVarianceStrategy,
    RebalanceStrategy,
    SettingError,
    backtest,
    compare,
    decide,
    load_market,
    read_groups,
    sweep,
)
from bt_robust.inputs.members import read_members
from bt_robust.market.writing import write_prices
from tests.support.commands import run, run_json
from tests.support.markets import quiet_market
from tests.support.scripts import fills_of, finished, new_cerebro
from tests.support.strategies import ENGINES

MARKET = load_market(quiet_market(4, 200).close.set_axis(["AA", "BB", "CC", "DD"], axis=1))
CSV = "ticker,start,end\nAA,2019-01-01,\nBB,2019-01-01,2019-05-14\nCC,2019-05-15,\nBB,2019-08-15,\n"
SPELLS = [
    ("AA", "2019-01-01", "9999-12-31"),
    ("BB", "2019-01-01", "2019-05-14"),
    ("BB", "2019-08-15", "9999-12-31"),
    ("CC", "2019-05-15", "9999-12-31"),
]
MEMBERS = pd.DataFrame(SPELLS, columns=["ticker", "start", "end"]).replace("9999-12-31", None)
LISTS = {"2019-01-01": ["AA", "BB"], "2019-05-15": ["AA", "CC"], "2019-08-15": ["AA", "BB", "CC"]}
ROWS = pd.DataFrame(
    [(d, t) for d, names in LISTS.items() for t in names], columns=["date", "ticker"]
)
SECTORS = {"AA": "Tech", "BB": "Tech", "CC": "Energy", "DD": "Banks", "ZZ": "Mines"}


class Stubborn(RebalanceStrategy):
    """Buys what it may at first, and then asks for no change, or for every stock."""

    params = (("then", None),)
    stateless = True

    def target_weights(self, snapshot):
        if not snapshot.holdings:
            return dict.fromkeys(snapshot.tickers, 0.3)
        return self.p.then and dict.fromkeys(MARKET.tickers, 0.25)


def held_in(result, month):
    shares = result.shares.loc[f"2019-{month:02}"].iloc[-1]
    return " ".join(shares.index[shares > 0])


def saved(tmp_path, content, name="list.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("strategy", ["equal-weight", "min-variance", (Stubborn, {"then": True})])
def test_only_members_are_bought_and_leavers_go_at_the_next_rebalance(strategy, engine):
    result = backtest(MARKET, strategy, lookback=30, universe=MEMBERS, engine=engine)
    assert [held_in(result, month) for month in (5, 6, 8, 9)] == [
        *("AA BB", "AA CC", "AA CC", "AA BB CC")
    ]
    assert result.ledger.rebalances[0].left_out == dict.fromkeys(
        ["CC", "DD"], "not in the universe"
    )
    assert "never" not in " ".join(result.warnings)


def test_a_leaver_is_sold_though_the_strategy_gives_no_weights_or_no_member_is_left():
    kept = backtest(MARKET, Stubborn, lookback=30, universe=MEMBERS)
    assert [held_in(kept, month) for month in (5, 6)] == ["AA BB", "AA"]
    assert kept.fills["ticker"].tolist().count("AA") == 1
    emptied = backtest(MARKET, "equal-weight", lookback=30, universe=MEMBERS[1:2])
    assert [held_in(emptied, month) for month in (5, 6)] == ["BB", ""]


def test_later_membership_changes_no_earlier_fill():
    known = MEMBERS[:2].assign(end=None)
    early, whole = (backtest(MARKET, lookback=30, window=10, universe=u) for u in (known, MEMBERS))
    before = [[f for f in run.ledger.fills if f.date.month < 6] for run in (early, whole)]
    assert before[0] == before[1] != []


def test_members_without_prices_are_named():
    more = pd.concat(
        [MEMBERS, pd.DataFrame([["GONE", "2019-01-01", "2019-04-01"]], columns=[*MEMBERS])]
    )
    (line,) = backtest(MARKET, "equal-weight", lookback=30, universe=more).warnings
    assert "can flatter the result: GONE" in line
    assert (
        backtest(MARKET, "equal-weight", lookback=30, universe=more, start="2019-05-01").warnings
        == []
    )
    with pytest.raises(SettingError, match="spell the tickers alike"):
        backtest(MARKET, "equal-weight", lookback=30, universe=["AA.JK"])


def test_every_way_in_follows_the_universe(tmp_path):
    path, options = saved(tmp_path, CSV.lower()), {"lookback": 30, "universe": MEMBERS}
    result, cerebro = backtest(MARKET, "equal-weight", **options), new_cerebro()
    MARKET.add_to(cerebro)
    cerebro.addstrategy(EqualWeightStrategy, lookback=30, universe=path)
    assert fills_of(finished(cerebro)[0]) == result.ledger.fills
    assert compare(MARKET, ["min-variance"], **options)["equal-weight"].ledger == result.ledger
    assert list(decide(MARKET, "equal-weight", date="2019-06-20", **options).table.index) == [
        "AA",
        "CC",
    ]
    swept = sweep(MARKET, "min-variance", {"band": [0, 0.01]}, workers=1, **options)
    assert "DD" not in swept.walk_forward(40, 40).baseline.shares
    write_prices(MARKET, prices := tmp_path / "prices.csv")
    flags = "--strategy=equal-weight", "--lookback=30", "--universe", path
    assert run_json("backtest", prices, *flags)["final_value"] == result.final_value


@pytest.mark.parametrize(
    "table",
    [
        MEMBERS,
        MEMBERS.set_index("ticker"),
        MEMBERS.set_index("ticker").rename_axis(None),
        MEMBERS.astype({"start": "datetime64[ns]", "end": "datetime64[ns]"}),
        MEMBERS.fillna(""),
        LISTS,
        {dt.date.fromisoformat(day): set(names) for day, names in LISTS.items()},
        pd.Series(LISTS),
        ROWS,
        pd.crosstab(pd.to_datetime(ROWS["date"]), ROWS["ticker"]),
        pd.crosstab(pd.to_datetime(ROWS["date"]), ROWS["ticker"]).rename_axis(None) > 0,
    ],
)
def test_members_in_memory(table):
    assert read_members(table) == SPELLS


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-16"),
        "\ufeff" + CSV.replace("\n", "\r\n").replace("start,end", "start_date,end_date"),
        "Index members\n\nSymbol;Name;From;To\nAA;A, Inc.;01.01.2019;\nBB;B;01.01.2019;14.05.2019\n"
        "CC;C;15.05.2019;present\nBB;B;15.08.2019;-\n;;;\n",
        "ticker\tadded\tremoved\nAA\t1/1/2019\nBB\t1/1/2019\t5/14/2019\nCC\t5/15/2019\t\nBB\t8/15/2019\t\n",
        MEMBERS.to_csv(),
        ROWS.assign(weight=0.5).to_csv(index=False),
        'date,tickers\n2019-01-01,"AA,BB"\n2019-05-15,"AA,CC"\n2019-08-15,"AA,BB,CC"\n',
        pd.Series(LISTS, name="members").rename_axis("date").to_csv(),
        "date,AA,BB,CC\n2019-01-01,1,1,0\n2019-05-15,1,0,1\n2019-08-15,1,1,1\n",
    ],
)
def test_members_as_people_save_them(tmp_path, content):
    assert read_members(saved(tmp_path, content)) == SPELLS


def test_members_in_workbooks_and_parquet_and_tickers_that_look_like_something_else(tmp_path):
    dated = MEMBERS.astype({"start": "datetime64[ns]", "end": "datetime64[ns]"})
    dated.to_excel(tmp_path / "list.xlsx", index=False, startrow=2)
    dated.to_parquet(tmp_path / "list.parquet")
    assert read_members(tmp_path / "list.xlsx") == read_members(tmp_path / "list.parquet") == SPELLS
    assert [s[0] for s in read_members(saved(tmp_path, "ticker\n0700\nNA\n"))] == ["0700", "NA"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header row"),
        ("ticker,start,end\n", "no members"),
        ("ticker,start,end\nAA,2019-05-01,2019-01-01\n", "row 2: AA ends before it starts"),
        ("ticker,start,end\nAA,soon,\n", "row 2: 'soon' is not a date"),
        ("ticker,start,end\n,2019-05-01,\n", "the ticker is missing"),
        ("ticker,start,end\nAA,01/02/2019,\n", "day first or month first"),
        ("ticker,start,left on\nAA,2019-01-01,2019-05-01\n", "'left on' has dates"),
        ("ticker,date\nAA,2019-01-01\nBB,2019-02-01\n", "name them start"),
        ("date,ticker,action\n2019-01-01,AA,add\n2019-02-01,AA,remove\n", "lists changes"),
        ("date,tickers\n2019-01-01,AA,BB\n", "more cells than the header"),
        ("date,AA\n2019-01-01,10.5\n", "neither true nor false"),
    ],
)
def test_an_unclear_list_is_refused(tmp_path, content, words):
    with pytest.raises(DataError, match=words):
        read_members(saved(tmp_path, content))


def test_the_prices_options_settle_an_unclear_list(tmp_path):
    path = saved(tmp_path, "ticker,start\nAAPL,01/02/2002\n")
    flags = "--strategy=equal-weight", "--end=2002-03-01", "--universe", path
    assert "--date-order" in run("backtest", "demo", *flags, status=2).stderr
    assert (
        run_json("backtest", "demo", *flags, "--date-order=dmy")["fills"][0]["date"] == "2002-02-04"
    )


def test_groups_are_group_limits_with_one_limit_for_all_or_one_each(tmp_path):
    def ledger(**options):
        return backtest(MARKET, "mean-variance", lookback=30, **options).ledger

    def by_hand(tech, energy, banks):
        limits = {
            "Banks": (["DD"], banks),
            "Energy": (["CC"], energy),
            "Tech": (["AA", "BB"], tech),
        }
        return ledger(constraints=[GroupLimit(name, t, 0, n) for name, (t, n) in limits.items()])

    text = "Symbol,Security,GICS Sector\n" + "".join(f"{t},x,{g}\n" for t, g in SECTORS.items())
    assert (
        ledger(groups=saved(tmp_path, text), group_limit=0.4) == by_hand(0.4, 0.4, 0.4) != ledger()
    )
    each = saved(tmp_path, "ticker;sector;limit\nAA;Tech;30%\nBB;Tech;\nCC;Energy;0,5\nDD;Banks;\n")
    assert ledger(groups=each, group_limit=0.45) == by_hand(0.3, 0.5, 0.45)
    assert ledger(groups=SECTORS, group_limit={"Tech": 0.2}) == by_hand(0.2, 1, 1)
    write_prices(MARKET, prices := tmp_path / "prices.csv")
    flags = (
        "--strategy=mean-variance",
        "--lookback=30",
        "--groups",
        each,
        "--group-limit=Energy=0.25",
    )
    assert (
        run_json("backtest", prices, *flags)["final_value"] == by_hand(0.3, 0.25, 1).days[-1].value
    )


def test_groups_in_a_script_and_a_sweep():
    cerebro, limit = new_cerebro(), read_groups(pd.Series(SECTORS), 0.4)
    MARKET.add_to(cerebro)
    cerebro.addstrategy(MinVarianceStrategy, lookback=30, constraints=[limit])
    options = {"lookback": 30, "groups": SECTORS, "workers": 1}
    swept = sweep(MARKET, "min-variance", {"group_limit": [0.4, 0.9]}, **options)
    assert fills_of(finished(cerebro)[0]) == swept.results["group_limit=0.4"].ledger.fills
    assert read_groups({"Tech": ["AA", "BB"]}, 0.4) == Groups(
        {"AA": "Tech", "BB": "Tech"}, {"*": 0.4}, {}
    )


def test_stocks_in_no_group_are_named():
    result = backtest(MARKET, "min-variance", lookback=30, groups={"AA": "Tech"}, group_limit=0.1)
    assert result.warnings == ["in no group, and so not limited: BB, CC, DD"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": SECTORS}, "no limit"),
        ({"group_limit": 0.3}, "needs groups"),
        ({"groups": SECTORS, "group_limit": 30}, "from -1 to 1"),
        ({"groups": SECTORS, "group_limit": {"Teck": 0.3}}, "a limit for Teck"),
        ({"groups": {"ZZ": "Mines"}, "group_limit": 0.3}, "none of the tickers"),
        ({"groups": {"Tech": ["AA"], "Banks": ["AA"]}}, "AA is in both"),
        ({"groups": "missing.csv"}, "no such file"),
    ],
)
def test_groups_that_limit_nothing_are_refused(options, words):
    with pytest.raises((SettingError, DataError), match=words):
        backtest(MARKET, "min-variance", lookback=30, **options)
