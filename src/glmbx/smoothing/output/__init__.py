"""Smoothed states along the links, and the ids of their tracks."""
