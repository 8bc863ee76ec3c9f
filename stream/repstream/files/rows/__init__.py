"""These modules turn the rows of a table into events."""
