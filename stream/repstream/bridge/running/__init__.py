"""The bridge's process reads, writes and keeps its journal here."""
