"""Tracking in tiles and blocks, and joining the parts."""
