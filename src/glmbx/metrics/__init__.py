"""OSPA, OSPA(2) and link F1."""
