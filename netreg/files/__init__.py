"""From files as people save them to text, and to tables whose columns have the right types."""
