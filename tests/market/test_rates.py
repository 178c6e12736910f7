"""Interest rates as they are published and saved."""

import pandas as pd
import pytest

from bt_robust import DataError
from bt_robust.inputs.rates import read_rates
from tests.support import shared

DATES = pd.to_datetime(["2020-01-15", "2020-02-14"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("date,rate\n2020-01-15,0.015\n2020-02-14,0.02\n", [0.015, 0.02]),
        ("date,rate\n2020-01-15,0.1375\n2020-02-14,0.12\n", [0.1375, 0.12]),
        ("date,rf\n2020-01-15,0.04\n2020-02-14,0.05\n", [0.04, 0.05]),
        ("date,rate\n2020-02-14,2\n2020-01-15,0.1\n", [0.001, 0.02]),
        ("2020-01-15,1.5\n2020-02-14,2\n", [0.015, 0.02]),
        ("date,percent_a_year\n2020-01-15,0.1\n2020-02-14,0.2\n", [0.001, 0.002]),
        ("date,rate\n2020-01-15,0.1%\n2020-02-14,-0.5%\n", [0.001, -0.005]),
        ("date,fraction\n2020-01-15,0.45\n2020-02-14,0.5\n", [0.45, 0.5]),
        ("DATE,DTB3\n2020-01-15,0.05\n2020-01-20,.\n2020-02-14,0.02\n", [0.0005, 0.0002]),
        ("observation_date,ECBDFR\n2020-01-15,-0.5\n2020-01-20,\n2020-02-14,0\n", [-0.005, 0]),
        ("Datum;Zins (%)\n15.01.2020;0,25\n14.02.2020;0,75\n", [0.0025, 0.0075]),
        (
            "Date,Open,High,Low,Close,Volume\n2020-01-15,1,2,1,1.5,0\n2020-02-14,1,2,1,2,0\n",
            [0.015, 0.02],
        ),
    ],
)
def test_files_of_rates(tmp_path, content, expected):
    (path := tmp_path / "rates.csv").write_text(content)
    rates = read_rates(path)
    assert list(rates.index) == list(DATES)
    assert rates.tolist() == pytest.approx(expected)


def test_a_series_is_in_fractions_whatever_its_name_unless_it_cannot_be():
    percent = pd.Series([0.5, 4.0], DATES, name="percent_a_year")
    for given in (percent, percent / 100, (percent / 100).to_frame(), percent.reset_index()):
        assert read_rates(given).tolist() == pytest.approx([0.005, 0.04])


def test_the_shared_file():
    rates = read_rates(shared("data/markets/us-cash-rate.csv"))
    assert [rates["1962-01-01"], rates["2023-09-01"]] == pytest.approx([0.0277, 0.0533])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("date,rate\n2020-01-15,0.5\n2020-02-14,0.75\n", "0.75% or 75% a year"),
        ("date,rate\n2020-01-15,0.1\n2020-02-14,0.25\n", "0.25% or 25% a year"),
        ("date,rate\n2020-01-15,0.1\n2020-02-14,0.1\n", "0.1% or 10% a year"),
        ("date,rate\n2020-01-15,-0.071\n2020-02-14,0.012\n", "-0.071% or -7.1% a year"),
        ("Date,RF\n20200115,0.006\n20200116,0.006\n", "Ken French's percent for each day"),
        ("date,1m,3m\n2020-01-15,1,2\n2020-02-14,1,2\n", "one column of yearly rates"),
        ("date,rate\n2020-01-15,1\n2020-01-15,2\n", "two rates for 2020-01-15"),
        ("date,rate\n2020-01-15,1\n2020-02-14,3250.5\n", "no yearly rate"),
        ("date,rate\n2020-01-15,1\n2020-02-14,2x\n", "row 3"),
        ("date,rate\n2020-01-15,\n", "no rates"),
    ],
)
def test_unclear_rates_are_refused(tmp_path, content, words):
    (path := tmp_path / "rates.csv").write_text(content)
    with pytest.raises(DataError, match=words):
        read_rates(path)


PUBLISHED = {
    "New York Fed": "Effective Date,Rate Type,Rate (%),1st Percentile (%),Volume ($Billions),"
    "Target Rate From (%),Footnote ID\n"
    "02/14/2020,EFFR,0.08,0.05,70,0,\n01/15/2020,EFFR,0.05,0.01,61,0,\n",
    "Federal Reserve": '"Series Description","Overnight"\n"Unit:","Percent:_Per_Year"\n'
    '"Multiplier:","1"\n"Unique Identifier: ","H15/H15/RIFSPFF_N.B"\n"Time Period","RIFSPFF_N.B"\n'
    "2020-01-15,0.05\n2020-01-20,ND\n2020-02-14,0.08\n",
    "Bank Rate": '"Date Changed","Rate"\n"14 Feb 20","0.08"\n"15 Jan 20","0.05"\n',
    "SONIA": "DATE,IUDSOIA\r\n15 Jan 2020,0.05\r\n14 Feb 2020,0.08\r\n",
    "ECB portal": '"DATE","TIME PERIOD","Euro short-term rate (EST.B.EU000A2X2A25.WT)"\n'
    '"2020-01-15","15 Jan 2020","0.05"\n"2020-02-14","14 Feb 2020","0.08"\n',
    "ECB service": "KEY,FREQ,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT_MULT\n"
    "FM.D.U2.EUR.4F.KR.DFR.LEV,D,2020-01-15,0.05,7,0\n"
    "FM.D.U2.EUR.4F.KR.DFR.LEV,D,2020-02-14,0.08,7,0\n",
    "Bank of Canada": '"TERMS AND CONDITIONS"\n"link"\n\n"SERIES"\n"id","label"\n'
    '"V122514","Overnight (%)"\n\n'
    '"OBSERVATIONS"\n"date","V122514"\n"2020-01-15","0.0500"\n"2020-02-14","0.0800"\n',
    "Swiss National Bank": '"CubeId";"zirepo"\n"PublishingDate";"2020-03-02 10:00"\n\n'
    '"Date";"D0";"Value"\n'
    '"2020-01-15";"H0";0.05\n"2020-02-14";"H0";0.08\n',
    "basis points": "date,rate_bps\n2020-01-15,5\n2020-02-14,8\n",
}


@pytest.mark.parametrize("publisher", PUBLISHED)
def test_low_rates_as_central_banks_publish_them(tmp_path, publisher):
    (path := tmp_path / "download.csv").write_text(PUBLISHED[publisher])
    assert read_rates(path).to_dict() == pytest.approx(dict(zip(DATES, [5e-4, 8e-4], strict=True)))


@pytest.mark.parametrize(
    ("dates", "periods"),
    [
        (["20230103", "20230104", "20230105"], 252),
        (["20230106", "20230113", "20230120"], 52),
        (["202301", "202302", "202303"], 12),
    ],
)
@pytest.mark.parametrize("scale", [1, 0.01])
def test_ken_french_s_rf_is_compounded_and_holds_during_its_period(tmp_path, dates, periods, scale):
    rows = zip(dates, [0.47, -0.21, 0.33], [0.01, 0.02, 0.03], strict=True)
    lines = [f"{day},{market * scale:9.4f},   0.10,{rf * scale:9.4f}" for day, market, rf in rows]
    yearly = [
        "",
        " Annual Factors: January-December ",
        ",Mkt-RF,SMB,RF",
        "  2023, 21.7, -3.2, 4.95",
    ]
    text = ["Made from a database.", "", ",Mkt-RF,SMB,RF", *lines, *yearly, "", "Copyright"]
    (path := tmp_path / "factors.CSV").write_text("\r\n".join(text))
    rates = read_rates(path)
    assert rates.tolist() == pytest.approx([(1 + r / 1e4) ** periods - 1 for r in (1, 2, 3, 3)])
    assert rates.index[1].strftime("%Y%m%d").startswith(dates[0])
