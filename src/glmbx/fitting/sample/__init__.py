"""The part of a table that the fit looks at, and the tracklets found in it."""
