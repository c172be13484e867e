"""Scenes under any of the tracker's models, in NumPy."""
