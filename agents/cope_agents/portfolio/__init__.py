"""Real planners: from a log of their runs to a schedule, and running them by it."""
