"""How other tools lay out their tables. `known.py` has an entry for each."""
