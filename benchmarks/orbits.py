"""Run examples/orbits.py, which prints its time and memory, with the same arguments."""

import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "orbits.py"), run_name="__main__")
