"""Networks from files. Each format gives a `Reading`, and `choices.py` settles the rest."""
