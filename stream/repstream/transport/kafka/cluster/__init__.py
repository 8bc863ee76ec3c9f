"""Connects to a cluster, writes to it and manages its topics."""
