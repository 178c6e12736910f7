"""Output on streams that lack some characters, such as Windows's pipes and cron's logs."""

import codecs
import sys
import unicodedata

_HANDLER = "bt-robust-plain"
_PLAIN = {
    "−": "-", "–": "-", "—": "-", "─": "-", "…": "...", "×": "x", "÷": "/", "·": "*", "±": "+/-",
    "√": "sqrt ", "≤": "<=", "≥": ">=", "≈": "~", "→": "->", "∞": "inf", "²": "^2", "’": "'",
    "‘": "'", "“": '"', "”": '"',
}  # fmt: skip


def _plain(character: str) -> str:
    """A sign in ASCII, a Greek letter by its name, and any other character as an escape."""
    name = unicodedata.name(character, "")
    if name.startswith("GREEK") and " LETTER " in name:
        letter = name.split()[3].replace("LAMDA", "LAMBDA")
        return letter.title() if character.isupper() else letter.lower()
    return _PLAIN.get(character) or character.encode("ascii", "backslashreplace").decode()


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def tolerate_encodings() -> None:
    """Make standard output and standard error spell out what their encoding lacks."""
    codecs.register_error(_HANDLER, _replace)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure") and stream.errors != _HANDLER:
            stream.reconfigure(errors=_HANDLER)
