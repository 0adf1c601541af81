"""The file in which fits and crawls are kept: JSON and arrays in a ZIP archive."""
