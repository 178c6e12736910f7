import csv
import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from bt_robust import (
    backtest,
    compare,
    decide,
    load_market,
    replicate,
    sweep,
    write_csv,
    write_report,
)
from bt_robust.report.over_time import by_month, by_year, worst_drawdowns
from bt_robust.serialization import plain
from tests.support.markets import quiet_market

ODD = ["</script><script>window.ran=1</script>", "<b>bold</b> & co", "=SUM(A1)", "0005"]
MARKET = load_market(quiet_market(4, 260).close.set_axis(ODD, axis=1))
OPTIONS = {"lookback": 100, "max_weight": 0.3}
FLAGS = """--disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync"""


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS.split())


def opened(browser, path, width):
    """The page with every chart drawn, after checking that it stayed quiet and within its width."""
    page, trouble = (
        browser.new_context(offline=True, viewport={"width": width, "height": 900}).new_page(),
        [],
    )
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    page.wait_for_function(
        "[...document.querySelectorAll('.chart')].every(c => c.querySelector('svg'))"
    )
    assert trouble == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "width", "heading"),
    [
        (lambda: backtest(MARKET, **OPTIONS), 1200, "Robust frontier"),
        (
            lambda: compare(MARKET, {ODD[0]: "moving-window"}, **OPTIONS),
            380,
            "How much may be luck",
        ),
        (
            lambda: sweep(
                MARKET,
                "moving-window",
                {"radius": [0.5, 1], "window": [20, 40]},
                workers=1,
                **OPTIONS,
            ).with_walk(40, 20),
            380,
            "Walk-forward",
        ),
        (lambda: decide(MARKET, **OPTIONS), 380, "What to hold"),
    ],
    ids=["backtest", "compare", "sweep", "decision"],
)
def test_the_report_opens_offline_and_names_stay_text(browser, tmp_path, make, width, heading):
    result = make()
    page = opened(browser, write_report(result, tmp_path / "report.html"), width)
    headings = page.locator("h2").all_text_contents()
    assert {heading, "Uncertainty set", "Data warnings", "To reproduce this"} <= set(headings)
    assert result.market.fingerprint in page.locator("pre").first.text_content()
    assert page.evaluate("window.ran") is None
    if heading != "What to hold":
        assert set(ODD) <= set(page.locator(".legendtext").all_text_contents())
    assert set(ODD) <= {text.strip() for text in page.locator(".ytick").all_text_contents()}


@pytest.mark.slow
@pytest.mark.parametrize("draws", [None, 11])
def test_the_pooled_report_jumps_to_its_sections_and_prints(browser, tmp_path, draws):
    markets = dict.fromkeys(ODD[:2], MARKET)
    result = compare(markets, baselines=[], twins=True, draws=draws, resamples=50, lookback=100)
    page = opened(browser, write_report(result, tmp_path / "report.html"), 380)
    assert page.evaluate("window.ran") is None
    assert page.locator(".chart").first.locator(".annotation").count() == 6
    page.get_by_role("link", name="Twins").click()
    heading = page.get_by_text("What the uncertainty set changed").bounding_box()
    assert page.locator("nav").bounding_box()["height"] < heading["y"] < 100
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert not page.locator("nav").is_visible()
    assert page.locator(".chart svg").first.bounding_box()["width"] == 680


def test_years_months_and_drawdowns_of_prices_to_check_by_eye():
    days = "2020-11-02 2020-11-30 2020-12-31 2021-01-15 2021-01-29 2021-02-26 2021-03-31 2021-04-30"
    close = pd.DataFrame({"A": [100, 100, 80, 90, 120, 108, 60, 90]}, pd.to_datetime(days.split()))
    run = backtest(close, "buy-and-hold", lookback=0, fill="close")
    assert by_year(run.returns.to_frame()).iloc[:, 0].to_dict() == pytest.approx(
        {2020: -0.2, 2021: 0.125}
    )
    assert by_month(run.returns).loc[2021].dropna().to_dict() == pytest.approx(
        {"Jan": 0.5, "Feb": -0.1, "Mar": -4 / 9, "Apr": 0.5}
    )
    falls = worst_drawdowns(run)
    assert falls["depth"].tolist() == pytest.approx([-0.5, -0.2])
    assert plain(falls.drop(columns="depth")) == [
        {"peak": "2021-01-29", "bottom": "2021-03-31", "recovered": None, "days": 91},
        {"peak": "2020-11-30", "bottom": "2020-12-31", "recovered": "2021-01-29", "days": 60},
    ]


@pytest.mark.slow
def test_the_study_s_three_plots(browser, tmp_path, banks):
    page = opened(browser, write_report(replicate(banks), tmp_path / "study.html"), 1200)
    assert (page.locator(".chart").count(), page.locator(".scatterlayer .trace").count()) == (3, 9)


@pytest.mark.slow
def test_a_comparison_opens_with_growth_and_drawdown_and_saves_them(browser, tmp_path):
    result = compare(MARKET, ["moving-window"], **OPTIONS)
    page = opened(browser, write_report(result, tmp_path / "report.html", model=False), 380)
    first = page.locator("section").first
    assert first.locator(".ytitle").all_text_contents() == ["Value of 1 invested", "Drawdown"]
    saved = {}
    for kind in ("SVG", "PNG"):
        with page.expect_download() as download:
            first.get_by_role("button", name=kind).last.click()
        saved[download.value.suggested_filename] = download.value.path().read_bytes()
    assert saved["growth.png"].startswith(b"\x89PNG")
    assert all(word in saved["growth.svg"] for word in (b"<svg", b"Drawdown", b"equal-weight"))


def test_csv_keeps_numbers_and_defuses_formulas(tmp_path):
    result = backtest(MARKET, **OPTIONS)
    tables = {
        path.stem: list(csv.reader(path.read_text().splitlines()))
        for path in write_csv(result, tmp_path)
    }
    assert "'=SUM(A1)" in tables["weights"][0]
    assert {row[1] for row in tables["fills"][1:]} == {*ODD[:2], "'=SUM(A1)", "0005"}
    assert [float(row[2]) for row in tables["fills"][1:]] == result.fills["shares"].tolist()
    assert [float(row[1]) for row in tables["returns"][1:]] == result.returns.tolist()
