"""The command ``netreg``. Its arguments are read before anything heavy is imported."""
