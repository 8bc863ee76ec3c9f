"""These modules read the input topics, and keep their pace, offsets, lag and wall clock."""
