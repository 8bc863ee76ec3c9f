"""Optional hidden scores. Each file defines one `METHOD`."""
