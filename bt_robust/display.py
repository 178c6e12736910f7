"""How values show themselves in a notebook or at a prompt."""

import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

MOST_ITEMS = 12


class Shown:
    """A short table in a notebook, and :meth:`plot`. Each loads the report's code when called."""

    def _repr_html_(self) -> str:
        from bt_robust.report import notebook

        return notebook.as_html(self)

    def plot(self, kind: str | None = None) -> Any:
        """A Plotly figure, which a notebook draws. In a script, call its ``show()``.

        Args:
            kind: One of the charts that docs/research.md lists for this class. By default the
                first. Any other name raises an error that lists them.
        """
        from bt_robust.report import notebook

        return notebook.plot(self, kind)


class Brief:
    """For a dataclass with ``repr=False``: its usual repr, with long collections cut short."""

    def __repr__(self) -> str:
        shown = (each.name for each in fields(self) if each.repr and each.name[0] != "_")  # type: ignore[arg-type]
        return (
            f"{type(self).__name__}({', '.join(f'{n}={brief(getattr(self, n))}' for n in shown)})"
        )


def brief(value: Any) -> str:
    """A repr of a line or two. Collections that differ still print differently."""
    if hasattr(value, "columns"):
        return f"<{len(value)} rows of {len(value.columns)} columns>"
    value = value.to_dict() if hasattr(value, "to_numpy") and hasattr(value, "to_dict") else value
    if not isinstance(value, Mapping | list | tuple | set | frozenset):
        return repr(value)
    text = repr(value)
    if len(value) <= MOST_ITEMS and len(text) <= 400:
        return text
    if isinstance(value, Mapping) and len(value) <= MOST_ITEMS:
        return f"{{{', '.join(f'{key!r}: {brief(item)}' for key, item in value.items())}}}"
    return f"<{len(value)} items, {zlib.crc32(text.encode()):08x}>"
