"""Several commands share these flags, tables and messages."""
