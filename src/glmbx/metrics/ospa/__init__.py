"""OSPA, GOSPA, and OSPA(2) on a sliding window."""
