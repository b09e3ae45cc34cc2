"""The compiled search of a ground task."""
