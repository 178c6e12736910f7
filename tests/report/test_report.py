import csv
import shutil

import pytest
from playwright.sync_api import sync_playwright

from bt_robust import backtest, compare, load_market, replicate, sweep, write_csv, write_report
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
    ],
    ids=["backtest", "compare", "sweep"],
)
def test_the_report_opens_offline_and_names_stay_text(browser, tmp_path, make, width, heading):
    result = make()
    page = opened(browser, write_report(result, tmp_path / "report.html"), width)
    headings = page.locator("h2").all_text_contents()
    assert {heading, "Uncertainty set", "Data warnings", "To reproduce this"} <= set(headings)
    assert result.market.fingerprint in page.locator("pre").first.text_content()
    assert page.evaluate("window.ran") is None
    assert set(ODD) <= set(page.locator(".legendtext").all_text_contents())
    assert set(ODD) <= {text.strip() for text in page.locator(".ytick").all_text_contents()}


def test_the_study_s_three_plots(browser, tmp_path, banks):
    page = opened(browser, write_report(replicate(banks), tmp_path / "study.html"), 1200)
    assert (page.locator(".chart").count(), page.locator(".scatterlayer .trace").count()) == (3, 9)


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
