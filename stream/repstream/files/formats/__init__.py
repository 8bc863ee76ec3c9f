"""These modules open each kind of file, and give its rows or its events."""
