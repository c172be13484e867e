"""Run a benchmark, and keep what it prints in results/reference/benchmarks/NAME.txt, under its command.

python benchmarks/store.py NAME [ARGUMENT ...]
"""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

from machine import processor

from glmbx.files.text import write_text
from glmbx.workflow.memory import usable_memory_mb
from glmbx.workflow.provenance import versions_comment

HERE = Path(__file__).resolve().parent


def without_folders(argument):
    return Path(argument).name if os.sep in argument else argument


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=HERE.parent / "results/reference/benchmarks")
    parser.add_argument("--suffix", default="", help="of the file's name, to keep a second output")
    parser.add_argument("name", help="a script in benchmarks/, such as tracker_speed")
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    name = Path(options.name).stem
    shown = shlex.join(["python", f"benchmarks/{name}.py", *map(without_folders, options.arguments)])
    lines = [f"# {shown}\n# {processor()}, {usable_memory_mb() / 1000:.0f} GB\n{versions_comment()}\n"]
    command = [sys.executable, "-u", HERE / f"{name}.py", *options.arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as benchmark:
        for line in benchmark.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    if benchmark.returncode:
        raise SystemExit(f"{name} failed, so nothing was stored")
    write_text(options.folder / f"{name}{options.suffix}.txt", "".join(lines))


if __name__ == "__main__":
    main()
