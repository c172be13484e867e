"""Estimate each part of the model from the sample's tracklets."""
