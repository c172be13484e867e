"""Estimate a model from detections alone."""
