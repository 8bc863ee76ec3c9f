"""Every other part of the reader uses these options, roles and grids."""
