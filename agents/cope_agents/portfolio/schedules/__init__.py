"""Finding the schedule that solves the most runs of a log, and saying how good it is."""
