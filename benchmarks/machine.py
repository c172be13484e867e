"""What a benchmark ran on."""

import platform
import re
from pathlib import Path


def processor() -> str:
    attributes = Path("/proc/cpuinfo")
    name = attributes.exists() and re.search(r"model name\s*: (.*)", attributes.read_text())
    return name[1] if name else platform.processor() or "an unnamed processor"
