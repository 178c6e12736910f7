"""Running the command line in this process."""

import json
from functools import cache

import typer.testing
from typer.testing import CliRunner

from bt_robust.cli import app

# Typer would build every command's options again for each call.
typer.testing._get_command = cache(typer.testing._get_command)


def run(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(*words):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run(*words, "--json").stdout, parse_constant=refuse)
