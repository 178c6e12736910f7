"""Running the command line in this process."""

import json

from typer.testing import CliRunner

from bt_robust.cli import app


def run(*words, status=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run_json(*words):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run(*words, "--json").stdout, parse_constant=refuse)
