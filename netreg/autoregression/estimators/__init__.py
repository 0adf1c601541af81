"""The estimators of an autoregression. `table.py` lists them, with what each supports."""
