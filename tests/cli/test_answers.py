"""What a person sees of a decision, an account and an outlook."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from bt_robust import PaperAccount, decide, demo_market, write_report
from bt_robust.research import outlook
from tests.support.commands import run, run_json


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(path):
    page = re.sub(r"<(script|style|nav).*?</\1>", "", Path(path).read_text("utf-8"), flags=re.S)
    return " ".join(re.sub(r"<.*?>", " ", page).split())


def assert_in_order(text, *parts):
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.fixture
def account():
    """It holds 100 A at 10. Equal weights of 2,000 need 5 lots of B at 20, and no more A."""
    days = pd.bdate_range("2024-01-29", "2024-03-05")
    pd.DataFrame({"A": 10.0, "B": 20.0}, days.rename("date")).to_csv("p.csv")
    terms = {"lookback": 0, "lot_size": 10, "cash": 1000, "holdings": {"A": 100}}
    return PaperAccount.create("a.db", "p.csv", "equal-weight", broker="manual", **terms)


@pytest.mark.slow
def test_an_account_shows_value_then_holdings_then_orders_in_lots(account):
    assert "starts with its first paper run" in text_of(write_report(account, "new.html"))
    told = run("paper", "run", "a.db", "--as-of", "2024-01-30").stdout
    assert "Buy B 5 50 20 1,000.00" in " ".join(told.split())
    run("paper", "report", "a.db")
    status = " ".join(run("paper", "status", "a.db").stdout.split())
    for shown in (status, text_of("a.db.html"), text_of(write_report(account, "python.html"))):
        assert_in_order(
            shown,
            "worth 2,000.00 at the close of 2024-01-30",
            "A 50.00% 50.00% 50.00% 100 1,000.00",
            "B 0.00% 50.00% 50.00% 0 0.00",
            "(cash) 50.00% 0.00% 0.00%",
            "Buy B 5 50 20 1,000.00",
        )


def test_a_serious_warning_stands_first_and_a_routine_one_does_not():
    closes = demo_market().between("2011-06-01", "2012-12-31").close.drop(columns="AAPL")
    closes.loc["2012-10-01":, "IBM"] /= 3
    closes.to_csv("p.csv")
    account = PaperAccount.create("a.db", "p.csv", "equal-weight", start="2012-09-04")
    account.run("2012-12-31")
    page = text_of(write_report(account, "a.html"))
    assert_in_order(page, "held through a jump", "The account is worth", "could never be bought")


@pytest.mark.parametrize(
    "saved", ["{},{},{},{},{}", "{};{};{};{};{}"], ids=["typed", "spreadsheet"]
)
def test_one_file_of_orders_serves_every_month(account, saved):
    def row(*cells):
        return saved.format(*cells) + "\n"

    file, header = Path("o.csv"), row("date", "ticker", "shares", "price", "fee")
    run("paper", "run", "a.db", "--as-of", "2024-01-30", "--orders", file)
    entered = row("2024-01-31", "B", 50, 20, 0)
    file.write_text("\ufeff" + header + entered + row("", "A", 10, "", ""), "utf-8")
    account.fill(file)
    account.deposit(400)
    run("paper", "run", "a.db", "--as-of", "2024-02-01", "--orders", file)
    new = row("", "A", 20, "", "") + row("", "B", 10, "", "")
    assert file.read_text() == header + entered + new
    file.write_text(header + entered + row("2024-02-02", "A", 20, 10, 0))
    assert [fill.ticker for fill in account.fill(file).booked] == ["A"]


def test_orders_never_replace_another_kind_of_file(account):
    before = Path("p.csv").read_bytes()
    refused = run("paper", "run", "a.db", "--as-of", "2024-01-30", "--orders", "p.csv", status=2)
    assert "is no list of orders" in refused.stderr
    assert (Path("p.csv").read_bytes(), account.orders()) == (before, [])


def test_optimize_sells_first_and_shows_the_estimate_beside_the_worst_case():
    words = "optimize demo --holdings AAPL=100 --cash 0 --lot-size 10 --no-calibrate"
    shown = " ".join(run(*words.split(), "--report", "d.html").stdout.split())
    plan = decide("demo", holdings={"AAPL": 100}, cash=0, lot_size=10, calibrate=False)
    means = demo_market().returns.tail(252).mean() * plan.snapshot.periods_per_year
    estimated = sum(means[ticker] * weight for ticker, weight in plan.rebalance.targets.items())
    assert plan.risk["estimated_return"] == pytest.approx(estimated)
    for text in (shown, text_of("d.html")):
        assert_in_order(
            text,
            "worth 43,047",
            "AAPL 100.00% 0.00%",
            "Sell AAPL 10 100 430.47 43,047",
            "Buy GOOG",
            f"estimated return of {means['GOOG']:.1%} a year is the highest of 4 stocks",
            f"is {estimated:.1%} a year, and {plan.risk['worst_return']:.1%} in the worst case",
        )


def test_the_outlook_command_agrees_with_python_and_names_a_young_stock_first():
    words = (
        "outlook demo --holdings ibm=100,FB=50 --market idx --years 3 --deposit -500 --goal 9000"
    )
    words += " --dates Lehman=2008-09-12:2008-11-20 --inflation 2% --paths 500 --seed 4"
    terms = {"years": 3, "deposit": -500, "goal": 9000, "inflation": 0.02, "paths": 500, "seed": 4}
    dates = {"Lehman": ("2008-09-12", "2008-11-20")}
    expected = outlook("demo", holdings={"IBM": 100, "FB": 50}, dates=dates, **terms)
    assert run_json(*words.split()) == expected.to_dict()
    done = run(*words.split(), "--report", "o.html", "--csv", "out")
    assert "No --strategy" not in done.stderr
    assert f"running out of money is {expected.final['run_out_chance']:.0%}" in done.stdout
    assert_in_order(text_of("o.html"), "missing for FB", "90% range", "leaves out", "Lehman")
    assert len(pd.read_csv("out/range.csv")) == 37


def test_an_account_s_outlook_is_at_its_last_close_on_the_whole_history():
    terms = {"start": "2005-01-03", "deposit": 100, "cash": 20_000, "tickers": ["AAPL", "IBM"]}
    account = PaperAccount.create("a.db", "demo", "equal-weight", **terms)
    account.run("2005-02-15")  # AAPL splits two weeks later
    found, status = run_json("outlook", "a.db", "--paths", 100), account.status()
    assert found["value"] == pytest.approx(status["final_value"])
    assert (found["deposit"], found["history"]["start"]) == (100, "2000-03-31")
    assert "has its own" in run("outlook", "a.db", "--holdings", "IBM=1", status=2).stderr


@pytest.fixture
def two_currencies():
    """A is 100 dollars throughout, and the euro buys 1.00 or 1.25 dollars in turn each month."""
    days = pd.date_range("2020-12-31", periods=26, freq="ME", name="date")
    pd.DataFrame({"A": 100.0, "B": 50.0}, days).to_csv("p.csv")
    pd.DataFrame({"EURUSD": [1.0, 1.25] * 13}, days).to_csv("fx.csv")
    return ["p.csv", "--currency", "EUR", "--currencies", "A=USD", "--exchange-rates", "fx.csv"]


def test_orders_show_the_listing_s_price_and_the_amount_in_the_account_s(two_currencies):
    terms = [*two_currencies, *["--strategy", "equal-weight", "--lookback", "0", "--cash", "1600"]]
    run("paper", "init", "a.db", *terms, "--broker", "manual")
    run("paper", "report", "a.db")
    outputs = [run("optimize", *terms), run("paper", "run", "a.db", "--as-of", "2023-01-31")]
    for shown in (" ".join(each.stdout.split()) for each in outputs):
        assert "Buy A 10 100 USD 800.00" in shown
        assert "Buy B 16 50 EUR 800.00" in shown
    PaperAccount("a.db").fill(date="2023-01-31", ticker="A", shares=10, price=100)
    assert run_json("outlook", "a.db")["weights"] == {"A": 0.5}


def test_an_outlook_counts_the_exchange_rate_s_risk(two_currencies):
    found = run_json("outlook", *two_currencies, "--holdings", "A=10", "--paths", 100)
    assert (found["value"], found["currency"]) == (800, "EUR")
    assert found["worst_months"][0]["return"] == pytest.approx(-0.2)
    unconverted = run_json("outlook", *two_currencies[:5], "--holdings", "A=10,B=1")
    assert "currencies" in unconverted["warnings"][0]


def test_each_research_command_opens_with_the_holdings():
    terms = ["demo", "--holdings", "IBM=10", "--strategy", "buy-and-hold", "--start", "2013-02-01"]
    for command in (
        ["backtest"],
        ["compare", "--no-baselines"],
        ["sweep", "--grid", "lookback=5,6"],
    ):
        more = [] if command == ["backtest"] else ["--workers", 1, "--no-resume"]
        assert '"net_deposits": 2051.8' in json.dumps(run_json(*command, *terms, *more))


@pytest.mark.parametrize(
    ("flag", "why"), [("--buy-only", "only buys"), ("--drift=60%", "60 points off its target")]
)
def test_targets_that_are_not_traded_to_are_shown_and_explained(account, flag, why):
    terms = ["--strategy", "fixed-weights", "--weights", "A=50%,B=50%", flag, "--cash", 0]
    terms += ["--holdings", "A=100"]
    run("paper", "init", "b.db", "p.csv", *terms)
    run("paper", "run", "b.db", "--as-of", "2024-03-05")
    run("paper", "report", "b.db")
    for shown in (" ".join(run("optimize", "p.csv", *terms).stdout.split()), text_of("b.db.html")):
        assert_in_order(shown, "A 100.00% 50.00%", "B 0.00% 50.00%", why)
        assert "Too small" not in shown
