"""The local store of Yahoo's prices: one JSON file a symbol, as traded."""

import json
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from bt_robust.errors import FetchError
from bt_robust.market.findings import Finding
from bt_robust.storage import write_whole

FORMAT = 1
COLUMNS = ["open", "high", "low", "close", "volume", "dividends", "splits"]
_RESERVED = re.compile(r"(CON|PRN|AUX|NUL|COM\d|LPT\d)\.", re.IGNORECASE)


@dataclass(frozen=True)
class History:
    """A symbol's bars, the first date that was asked for, and what was mended in them."""

    bars: pd.DataFrame
    since: str
    currency: str = ""
    notes: tuple[Finding, ...] = ()

    def filled_from(self, old: "History") -> "History | None":
        """With the old bars that are blank or missing now. None if the two share no day.

        Those take the scale of the nearest days that both have, which Yahoo may have mended.
        """
        new, was = self.bars, old.bars.dropna(subset="close")
        ratios = (new["close"] / was["close"]).dropna()
        if ratios.empty:
            return None
        kept = was.drop(ratios.index)
        scale = ratios.rolling(5, min_periods=1, center=True).median()
        scale = scale.reindex(kept.index, method="nearest")
        money = ["open", "high", "low", "close", "dividends"]
        kept[money] = kept[money].mul(scale.mask((scale - 1).abs() < 0.02, 1), axis=0)
        bars = new.reindex(new.index.union(kept.index))
        bars.loc[kept.index, COLUMNS[:5]] = kept[COLUMNS[:5]]
        # Within its dates, the new reply has the last word on events: it may have moved one.
        beyond = kept[(kept.index < new.index[0]) | (kept.index > new.index[-1])]
        bars.loc[beyond.index] = beyond
        return replace(self, bars=bars.fillna({"dividends": 0, "splits": 1}))


class YahooCache:
    """A folder of histories. It also knows which ones an interrupted call has fetched."""

    def __init__(self, folder: str | Path | None = None) -> None:
        import platformdirs

        self.folder = Path(folder or platformdirs.user_cache_path("bt-robust") / "yahoo")
        self._interrupted = self.folder / "interrupted"

    def path(self, symbol: str) -> Path:
        """A symbol's file. A name that Windows reserves has its first letter escaped."""
        path = self.folder / f"{quote(symbol, safe='')}.json"
        if _RESERVED.match(path.name) and (sys.platform == "win32" or not path.exists()):
            return path.with_name(f"%{ord(path.name[0]):X}{path.name[1:]}")
        return path

    def read(self, symbol: str) -> History | None:
        """The stored history, if there is one."""
        path = self.path(symbol)
        if not path.exists():
            return None
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise FetchError(f"{path} was written by a newer bt-robust; upgrade to read it")
            columns = {name: stored[name] for name in COLUMNS}
            bars = pd.DataFrame(columns, pd.DatetimeIndex(stored["dates"]), dtype=float)
            notes = tuple(Finding(kind, symbol, *rest) for kind, *rest in stored.get("notes", ()))
            return History(bars, str(stored["since"]), stored.get("currency", ""), notes)
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FetchError(f"{path} is damaged ({error!r}); delete it to fetch anew") from None

    def write(self, symbol: str, history: History) -> None:
        bars = history.bars
        record = {
            "format": FORMAT,
            "symbol": symbol,
            "since": history.since,
            "currency": history.currency,
            "notes": [[note.kind, note.date, note.detail] for note in history.notes],
            "dates": list(bars.index.strftime("%Y-%m-%d")),
            **{name: [None if v != v else v for v in bars[name].tolist()] for name in COLUMNS},
        }
        write_whole(self.path(symbol), json.dumps(record))

    def done(self, now: float) -> dict[str, float]:
        """The symbols that an interrupted call fetched, with the time when each gets a new bar."""
        try:
            stored = json.loads(self._interrupted.read_text(encoding="utf-8"))
            return {symbol: until for symbol, until in stored.items() if until > now}
        except (OSError, ValueError, AttributeError, TypeError):
            return {}

    def set_done(self, done: dict[str, float], but: Iterable[str] = ()) -> None:
        if left := {symbol: done[symbol] for symbol in done.keys() - set(but)}:
            write_whole(self._interrupted, json.dumps(left))
        elif self._interrupted.exists():
            self._interrupted.unlink(missing_ok=True)
