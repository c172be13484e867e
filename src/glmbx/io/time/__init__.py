"""Times as tables write them, and as the seconds that glmbx counts."""
