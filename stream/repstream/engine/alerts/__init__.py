"""A warning about a seller follows from the ratings that count, and from `as_of`."""
