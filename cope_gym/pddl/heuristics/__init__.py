"""What guides the search of a ground task."""
