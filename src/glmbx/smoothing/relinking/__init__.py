"""Revising the links of the window to raise their multi-scan posterior."""
