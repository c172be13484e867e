"""Lining up the frames of the truth and of the tracks."""
