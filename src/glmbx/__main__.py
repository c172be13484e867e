"""`python -m glmbx`."""

from glmbx.cli import main

main(prog_name="glmbx")
