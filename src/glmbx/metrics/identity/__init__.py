"""Scores of links, identities and lineages."""
