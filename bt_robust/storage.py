"""Writing files so that a crash leaves the old one whole."""

import os
import tempfile
from pathlib import Path

from bt_robust.errors import SettingError


def write_whole(path: Path, content: str | bytes) -> None:
    """Replace ``path`` in one step, creating its folder if needed. Text is written as UTF-8."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as folder:
            draft = Path(folder) / "draft"
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise SettingError(f"{path} cannot be written: {error.strerror or error}") from error
