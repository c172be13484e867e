"""The short paths for labels that are in no doubt, and for histories that are too weak to be labels."""
