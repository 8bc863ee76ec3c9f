"""Decodes a source's records, and opens their envelopes."""
