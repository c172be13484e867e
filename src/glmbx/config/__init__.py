"""The one schema of settings."""
