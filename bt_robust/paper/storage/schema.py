"""The account file's format, and the way from each version to the next."""

APPLICATION_ID = 0x42545242
"""The letters BTRB, in SQLite's header."""

MIGRATIONS: list[tuple[str, ...]] = [
    (
        # JSON documents: the setup, the state at the last close, and the link to a broker.
        "CREATE TABLE documents (name TEXT PRIMARY KEY, body TEXT NOT NULL)",
        "CREATE TABLE bars (date TEXT PRIMARY KEY) WITHOUT ROWID",
        # The digest is of a ticker's history as the source last showed it.
        "CREATE TABLE tickers (ticker TEXT PRIMARY KEY, digest TEXT NOT NULL) WITHOUT ROWID",
        """CREATE TABLE prices (ticker TEXT NOT NULL, date TEXT NOT NULL, open REAL, high REAL,
           low REAL, close REAL, volume REAL, splits REAL NOT NULL, rights REAL NOT NULL,
           dividends REAL NOT NULL, delistings REAL, PRIMARY KEY (ticker, date)) WITHOUT ROWID""",
        "CREATE TABLE days (date TEXT NOT NULL UNIQUE, cash REAL NOT NULL, value REAL NOT NULL)",
        """CREATE TABLE fills (date TEXT NOT NULL, ticker TEXT NOT NULL, shares NUMERIC NOT NULL,
           price REAL NOT NULL, fee REAL NOT NULL)""",
        """CREATE TABLE actions (date TEXT NOT NULL, ticker TEXT NOT NULL, kind TEXT NOT NULL,
           ratio REAL NOT NULL, shares_before NUMERIC NOT NULL, shares_after NUMERIC NOT NULL,
           cash REAL NOT NULL)""",
        # Each decision as JSON, with the orders that it placed.
        "CREATE TABLE rebalances (date TEXT NOT NULL, body TEXT NOT NULL)",
        """CREATE TABLE events (date TEXT NOT NULL, ticker TEXT NOT NULL, kind TEXT NOT NULL,
           detail TEXT NOT NULL)""",
        "CREATE TABLE flows (date TEXT NOT NULL, amount REAL NOT NULL)",
        "CREATE TABLE notices (text TEXT NOT NULL UNIQUE)",
        # Orders for an outside broker. Each is written before it is sent.
        """CREATE TABLE tickets (client_id TEXT NOT NULL UNIQUE, date TEXT NOT NULL,
           ticker TEXT NOT NULL, shares NUMERIC NOT NULL, limit_price REAL, status TEXT NOT NULL,
           filled NUMERIC NOT NULL, price REAL NOT NULL, filled_on TEXT, detail TEXT NOT NULL)""",
        "CREATE INDEX tickets_by_date ON tickets (date)",
    ),
    (
        # The setup holds the engine, and the settings on impact, fills and adjusted prices.
        # (One with an infinite parameter is no JSON to SQLite, and gets these as defaults.)
        # Rebalances record their limits from here on, and shares may be fractions.
        """UPDATE documents SET body = json_insert(body,
           '$.settings.engine',
           COALESCE((SELECT json_extract(body, '$') FROM documents WHERE name = 'engine'), 'auto'),
           '$.settings.adjusted', json('false'), '$.settings.costs.impact', 0.0,
           '$.settings.costs.volume_limit', json('true'),
           '$.settings.costs.price_limits', json('true'))
           WHERE name = 'setup' AND json_valid(body)""",
        "DELETE FROM documents WHERE name = 'engine'",
    ),
    (
        # From here on, rebalances record their loss bound, and the state holds its calibration and
        # the withdrawals owed. An account without a calibration begins one at its next rebalance.
        "ALTER TABLE days ADD COLUMN interest REAL NOT NULL DEFAULT 0",
        "ALTER TABLE actions ADD COLUMN tax REAL NOT NULL DEFAULT 0",
        "ALTER TABLE flows ADD COLUMN kind TEXT NOT NULL DEFAULT 'transfer'",
    ),
    (
        # ``seen`` is the close as the source last showed it, if that is another. ``rescaled`` is
        # the factor by which the source has divided all earlier closes since they were stored.
        "ALTER TABLE prices ADD COLUMN seen REAL",
        "ALTER TABLE prices ADD COLUMN rescaled REAL NOT NULL DEFAULT 1",
        # An outside broker's fills, on their real dates. Each is booked on its first bar.
        """CREATE TABLE reported (date TEXT NOT NULL, ticker TEXT NOT NULL, shares NUMERIC NOT NULL,
           price REAL NOT NULL, fee REAL NOT NULL)""",
        """CREATE TABLE corrections (date TEXT NOT NULL, ticker TEXT NOT NULL, detail TEXT NOT NULL,
           shares NUMERIC NOT NULL, cash REAL NOT NULL)""",
        # Each change of the setup as JSON, with the terms that were in force up to its date.
        "CREATE TABLE changes (date TEXT NOT NULL, body TEXT NOT NULL)",
        # The next run reviews all history, and so books what older versions queued or passed over.
        "UPDATE tickers SET digest = ''",
        "DELETE FROM documents WHERE name = 'late_actions'",
    ),
    (
        # The dividends, tax, fees, interest and transfers of a broker's statements, on their real
        # dates. The document "stated_span" has the time in which they replace simulated ones.
        """CREATE TABLE payments (date TEXT NOT NULL, kind TEXT NOT NULL, ticker TEXT NOT NULL,
           amount REAL NOT NULL)""",
        "ALTER TABLE days ADD COLUMN fees REAL NOT NULL DEFAULT 0",
    ),
]
"""Entry n takes a file from version n to n + 1. A released entry never changes: append one."""
