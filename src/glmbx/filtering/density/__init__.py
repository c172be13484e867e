"""The multi-object density, a product of GLMBs: its records and its storage."""
