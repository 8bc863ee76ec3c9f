"""These modules read single cells: numbers, dates, ids and words."""
