"""These modules decode a source's records, and open their envelopes."""
