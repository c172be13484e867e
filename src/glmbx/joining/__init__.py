"""Joining the ends of tracks to later starts, over the whole recording."""
