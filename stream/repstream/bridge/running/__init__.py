"""The process: reading, writing and the journal."""
