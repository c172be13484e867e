"""Running `glmbx` as a user would."""

import shlex
from pathlib import Path

from click.testing import CliRunner

from glmbx.cli import main

SPOTS = Path(__file__).parents[2] / "examples" / "spots.csv"
SPOTS_MODEL = {
    "motion": "constant_velocity",
    "process_noise": 0.2,
    "measurement_noise": 0.3,
    "detection_probability": 0.95,
    "survival_probability": 0.99,
    "clutter_rate": 2,
    "birth_rate": 0.2,
    "birth_speed": 1,
    "region": [[-100, 300], [-100, 300]],
}


def run(arguments):
    """Run a command that should succeed, and return all that it printed."""
    result = CliRunner().invoke(main, shlex.split(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def refusal(arguments):
    """Run a command that should fail and leave the current folder as it was, and return its message."""
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    result = CliRunner().invoke(main, shlex.split(arguments), catch_exceptions=False)
    assert result.exit_code != 0, result.output
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before
    return result.stderr
