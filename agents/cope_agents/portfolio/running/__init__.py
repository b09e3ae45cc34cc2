"""Real programs as planners: started, paused and stopped against the wall clock."""
