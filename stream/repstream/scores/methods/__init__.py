"""Each file defines one `METHOD`, an optional hidden score."""
