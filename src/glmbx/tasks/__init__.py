"""The work behind each command and Python call, from tables to tables."""
