"""Options, roles and grids, which every other part of the reader uses."""
