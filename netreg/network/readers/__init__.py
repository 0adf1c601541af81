"""Networks from files. Each format gives a `Reading`, and `read.py` settles the rest."""
