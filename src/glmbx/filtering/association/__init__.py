"""Gating, approximate association probabilities, and the partition of the labels into groups."""
