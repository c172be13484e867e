"""Running the workflow from a benchmark."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def workflow_command(
    experiment: str | Path, cores: int | str, *flags: str, checkout: Path = ROOT
) -> list[str]:
    """It ends in --config, so keys may follow."""
    command = [sys.executable, "-m", "snakemake", "-s", str(checkout / "Snakefile"), "--cores", str(cores)]
    return [*command, *flags, "--config", f"experiment={experiment}"]


def run_workflow(
    folder: str | Path, experiment: Path, cores: int | str, *flags: str, **changes: object
) -> str:
    """Write results/ in `folder`, and return all that was printed."""
    keys = [f"{key}={json.dumps(value)}" for key, value in changes.items()]
    command = [*workflow_command(experiment, cores, *flags), *keys]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if done.returncode:
        raise SystemExit(done.stdout[-3000:])
    return done.stdout
