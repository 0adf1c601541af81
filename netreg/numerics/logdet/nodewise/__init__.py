"""log|I - W Lambda| and its derivatives, for a diagonal Lambda that depends on a few parameters."""
