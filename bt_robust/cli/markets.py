"""The markets of ``compare``, each of which may have options of its own: a.csv,lookback=5y."""

import os
import re
from dataclasses import replace
from typing import Any

from bt_robust import parsing
from bt_robust.cli.options import Account, Model, Reading
from bt_robust.errors import SettingError
from bt_robust.research.comparison.lineup import Lineup
from bt_robust.research.comparison.run import naming
from bt_robust.research.pooling.sources import names_of
from bt_robust.simulation import StrategySpec
from bt_robust.validate import listing

_FIELDS = {row.name: row for group in (Reading, Account, Model) for row in group.rows}


def lineups(
    texts: list[str],
    specs: list[StrategySpec],
    reading: Reading,
    account: Account,
    model: Model,
    named: bool,
    holdings: str | None = None,
) -> dict[str, Lineup]:
    """Each market by name, read with the shared options and its own."""
    given = [_split(text) for text in texts]
    names = names_of([prices for prices, _ in given])
    names = [own.pop("name", name) for name, (_, own) in zip(names, given, strict=True)]
    if len(set(names)) < len(names):
        raise SettingError(f"two markets have one name: {listing(names)}")
    found = {}
    for name, (prices, own) in zip(names, given, strict=True):
        with naming(name * named):
            reader = _changed(reading, own)
            params = _changed(model, own).params(specs, reader)
            settings = _changed(account, own).settings(reader, holdings)
            market = reader.market_for(prices, settings, f"Data of {name}" if named else "Data")
            found[name] = Lineup.of(market, specs, settings, params)
    return found


def _split(text: str) -> tuple[str, dict[str, str]]:
    """The prices, and the text of each option that follows. Only a known name begins one."""
    if os.path.exists(text):
        return text, {}
    names = "|".join(name.replace("_", "[-_]") for name in ("name", *_FIELDS))
    prices, *parts = re.split(rf",(?=(?:{names})=)", text)
    # Yahoo's futures and currencies end in =F and =X.
    if (unknown := re.search(r",([a-z_-]+)=(?![fFxX]\b)", prices)) and not os.path.exists(prices):
        raise SettingError(f"{text}: there is no option {unknown[1]} for a market")
    return prices, dict(parsing.parameter("a market", part, "a.csv,lookback=5y") for part in parts)


def _changed(group: Any, own: dict[str, str]) -> Any:
    """A group of options, with those of a market in place of its own."""
    values = {name: _typed(name, text) for name, text in own.items() if name in vars(group)}
    return replace(group, **values)


def _typed(name: str, text: str) -> Any:
    kind = _FIELDS[name].kind
    return text if kind is str else [text] if kind == list[str] else parsing.value(text, name)
