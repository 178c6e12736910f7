"""Deciding what a row of a statement is."""

import re
from collections.abc import Mapping

from bt_robust.inputs.statements.sheet import RowError, Sheet
from bt_robust.inputs.statements.tables import Row
from bt_robust.inputs.statements.words import CELLS, HEADERS, KINDS, PHRASES, SECTIONS, kinds_in
from bt_robust.market.reading.columns.names import key_of, text_of
from bt_robust.market.reading.numbers import any_number

SIDES = {"buy": 1, "sell": -1, "reinvestment": 1, "trade": 0}
"""The kinds of row that are a trade, with the sign of its shares. 0 leaves that open."""
CASH = ("dividend", "tax", "fee", "interest", "transfer")
MONEY = ("amount", "gross", "debit", "credit")
"""The roles of the columns that hold a row's money."""
REVERSAL = "it reverses a trade; pass over both rows with --skip"
OWN_WORDS = {kind: kind for kind in ("buy", "sell", *CASH) if kind != "fee"} | {"charge": "fee"}
"""The keys of ``--columns`` that give a broker's word for a kind of row. "fee" names a column."""


def own_kinds(chosen: Mapping[str, str]) -> dict[str, str]:
    """The kind of row for each of the user's words."""
    given = ((kind, chosen.get(key, "")) for key, kind in OWN_WORDS.items())
    return {
        word.strip().casefold(): kind for kind, words in given for word in words.split("+") if word
    }


def find_sides(sheet: Sheet, own: Mapping[str, str]) -> None:
    """Add to the columns of actions any unknown one that says buy or sell."""
    for at in sheet.unused():
        if HEADERS["remark"].search(sheet.keys[at]):
            continue
        texts = {text.casefold() for text in sheet.column(at)} - {""}
        if not texts <= {"b", "s"}:
            texts -= {"b", "s"}
        if any(text in own or {"buy", "sell"} & {*kinds_in(text)} for text in texts):
            sheet.roles["action"].append(at)


def unfold_phrases(sheet: Sheet) -> None:
    """Give a table without a column of shares those that its descriptions hold."""
    if sheet.has("shares"):
        return
    found, unused = [], sheet.unused()
    for row in sheet.rows:
        texts = sheet.texts(row, "description", "action") + [text_of(row[1][at]) for at in unused]
        matches = (phrase.search(text) for phrase in PHRASES["trade"] for text in texts)
        found.append(next((match.groupdict() for match in matches if match), {}))
    for role in ("shares", "price", "currency", "name"):
        if any(cells := [groups.get(role) or "" for groups in found]):
            sheet.add_column(role, cells)


def names_of(sheet: Sheet, row: Row) -> tuple[str, ...]:
    """All that a row calls its stock, the best first."""
    names = sheet.texts(row, "ticker")[:1] + sheet.texts(row, "isin", "name")
    if not sheet.text(row, "ticker"):
        texts = sheet.texts(row, "name", "description")
        phrases = PHRASES["ticker"] + (PHRASES["leading_ticker"] if sheet.title else [])
        inside = [
            match[1] for p in phrases for text in [*texts, *names] if (match := p.search(text))
        ]
        names = names + inside or texts[:1]
    return tuple(dict.fromkeys(names))


def is_total(sheet: Sheet, row: Row, dated: bool = True) -> bool:
    """Whether a row says that it sums others. Where rows are ``dated``, such a row has no date."""
    texts = [text_of(cell) for cell in row[1]]
    labels = texts[1:4] if sheet.title else [text for text in texts if text][:1]
    return any(map(KINDS["total"].search, labels)) and not (dated and sheet.stamp(row))


def _converts_cash(sheet: Sheet, row: Row) -> bool:
    """Whether a row's money is one side of a currency trade, and not only the trade's cost."""
    if not any(map(CELLS["forex"].search, sheet.texts(row, "asset", "ticker"))):
        return False
    worth = abs(sheet.number(row, "shares") * sheet.number(row, "price"))
    return any(abs(sheet.number(row, role)) > worth / 2 for role in MONEY)


def is_other(sheet: Sheet, row: Row) -> bool:
    """Whether a row is of something that accounts do not hold, such as an option or a bond."""
    tests = {"other_asset": ["asset"], "other_symbol": ["ticker"]}
    tests |= {"other_name": ["name", "description"], "forex": ["asset", "ticker"]}
    if sheet.has("ticker") and not re.fullmatch(r"\D+", sheet.text(row, "ticker")):
        tests["bond"] = ["asset"]
    return any(any(map(CELLS[name].search, sheet.texts(row, *of))) for name, of in tests.items())


def is_money_fund(sheet: Sheet, row: Row) -> bool:
    """Whether a row is of the fund in which a broker keeps the cash."""
    ticker = sheet.text(row, "ticker")
    texts = sheet.texts(row, "name", *["description"] if ticker else ())
    return bool(CELLS["money_ticker"].match(ticker)) or any(map(CELLS["money_fund"].search, texts))


def is_detail(sheet: Sheet, row: Row, summed: set[str]) -> bool:
    """Whether a row repeats part of another. ``summed`` has the tickers that have summary rows."""
    level = sheet.text(row, "level")
    if CELLS["execution"].match(level):
        return sheet.text(row, "ticker") in summed
    return bool(level) and not CELLS["summary"].match(level)


def summed_tickers(sheet: Sheet) -> set[str]:
    rows = (row for row in sheet.rows if CELLS["summary"].match(sheet.text(row, "level")))
    return {sheet.text(row, "ticker") for row in rows}


def is_unfilled(sheet: Sheet, row: Row) -> bool:
    """Whether a row is an order or a payment that was not carried out."""
    if sheet.has("shares") and HEADERS["filled"].search(sheet.keys[sheet.roles["shares"][0]]):
        return not abs(sheet.number(row, "shares")) > 0
    if CELLS["done"].match(status := sheet.text(row, "status")):
        return False
    if CELLS["undone"].match(status):
        return True
    raise RowError(f"the status {status!r} does not say what was filled; keep only the fills")


def kind_of(sheet: Sheet, row: Row, own: Mapping[str, str]) -> str:
    """The kind that a row's words give it: one of ``[kinds]`` in words.toml, or "unknown".

    A row that looks like a trade is refused unless it is one or its action says what else it is.
    """
    if is_other(sheet, row):
        return "internal" if _converts_cash(sheet, row) else "other"
    if kind := SECTIONS.get(key_of(sheet.title)):
        return kind
    shares, price = (_is_set(sheet, row, role) for role in ("shares", "price"))
    actions, descriptions = sheet.texts(row, "action"), sheet.texts(row, "description")
    names = sheet.texts(row, "name", *["description"] if sheet.text(row, "ticker") else ())
    stated, described = (
        [kind for text in texts if (kind := _kind_in(text, names, own, shares))]
        for texts in (actions, descriptions)
    )
    if shares and price and any(map(CELLS["reversal"].search, actions + descriptions)):
        raise RowError(REVERSAL)
    if specific := [kind for kind in stated if kind != "trade"]:
        kind = min(specific, key=lambda kind: kind == "corporate action")
    elif not (shares and price):
        plain = not (actions or descriptions) and sheet.has("shares")
        kind = next(iter(described + stated), "trade" if plain else "unknown")
    elif described and described[0] in SIDES:
        kind = described[0]
    else:
        kind = "trade" if stated or not (actions or described) else "unknown"
    named = bool(sheet.texts(row, "ticker", "isin"))
    paid = any(_is_set(sheet, row, role) for role in MONEY)
    reinvested = any("reinvestment" in kinds_in(text) for text in actions + descriptions)
    if reinvested and is_money_fund(sheet, row) and sheet.number(row, "amount") < 0:
        return "reinvestment"
    if kind == "dividend" and shares and not price:
        if "reinvestment" in described and sheet.number(row, "amount") < 0:
            return "reinvestment"
        if sheet.has(*MONEY) and not paid:  # it was paid in shares
            return "corporate action"
    if kind == "unknown" and (
        (shares and price) or (paid and (shares or (named and not sheet.has("shares"))))
    ):
        raise RowError(
            f"{(actions or descriptions or [''])[0]!r} is neither buy nor sell; give your broker's "
            "words, as in --columns buy=WORD,sell=WORD, or pass over the column with action=-"
        )
    return "corporate action" if kind in ("transfer", "unknown") and shares and named else kind


def _kind_in(text: str, names: list[str], own: Mapping[str, str], shares: bool) -> str:
    """The kind in a text, or "". A stock's name, as in "Dividend Fund", says nothing of the row."""
    if text.casefold() in own:
        return own[text.casefold()]
    for name in names:
        text = text.partition(f" {name[:12]}")[0]
    found = kinds_in(re.sub(r"(?i)\((cash|margin)\)", "", text).strip())
    return next((kind for kind in found if shares or kind not in ("reinvestment", "trade")), "")


def _is_set(sheet: Sheet, row: Row, role: str) -> bool:
    """Whether a role's best column holds something else than a blank or 0."""
    text = text_of(row[1][sheet.roles[role][0]]) if sheet.has(role) else ""
    value = any_number(text)
    return value is None or abs(value) > 0
