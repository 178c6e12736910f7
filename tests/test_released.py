"""No released name, argument, default, flag or JSON key may go.

To list new ones too, run ``python -m tests.support.surface > tests/fixtures/released.json``.
That may add lines to the file, and must remove none.
"""

import json

import pytest

from tests.support import FIXTURES
from tests.support.surface import PARTS

RELEASED = json.loads((FIXTURES / "released.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("part", PARTS)
def test_everything_released_is_still_there(part):
    found = PARTS[part]()
    gone = {
        owner: set(names) - set(found.get(owner, ())) for owner, names in RELEASED[part].items()
    }
    assert len(gone) > 5
    assert {owner: names for owner, names in gone.items() if names} == {}
