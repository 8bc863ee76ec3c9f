"""These modules connect to a cluster, write to it and manage its topics."""
