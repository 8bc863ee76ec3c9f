"""These commands need no server."""
