"""Flags, tables and messages that several commands share."""
