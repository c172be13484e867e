"""Warnings that a model does not explain the data."""
