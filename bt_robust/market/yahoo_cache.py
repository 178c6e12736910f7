"""The local store of Yahoo's prices: one JSON file a symbol, as traded."""

import json
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from bt_robust.errors import FetchError
from bt_robust.storage import write_whole

FORMAT = 1
COLUMNS = ["open", "high", "low", "close", "volume", "dividends", "splits"]


class YahooCache:
    """Each file holds the bars of one symbol, and the first date that was asked for."""

    def __init__(self, folder: str | Path | None = None) -> None:
        import platformdirs

        self.folder = Path(folder or platformdirs.user_cache_path("bt-robust") / "yahoo")

    def path(self, symbol: str) -> Path:
        return self.folder / f"{quote(symbol, safe='')}.json"

    def read(self, symbol: str) -> tuple[pd.DataFrame, str] | None:
        """The stored bars and the date they were fetched from, or None if there are none."""
        path = self.path(symbol)
        if not path.exists():
            return None
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise FetchError(f"{path} was written by a newer bt-robust; upgrade to read it")
            columns = {name: stored[name] for name in COLUMNS}
            bars = pd.DataFrame(columns, pd.DatetimeIndex(stored["dates"]), dtype=float)
            return bars, str(stored["since"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FetchError(f"{path} is damaged ({error!r}); delete it to fetch anew") from None

    def write(self, symbol: str, bars: pd.DataFrame, since: str) -> None:
        record = {
            "format": FORMAT,
            "symbol": symbol,
            "since": since,
            "dates": list(bars.index.strftime("%Y-%m-%d")),
            **{name: [None if v != v else v for v in bars[name].tolist()] for name in COLUMNS},
        }
        write_whole(self.path(symbol), json.dumps(record))
