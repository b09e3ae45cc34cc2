"""The exact solver as a teacher: states near optimal play, with the value of each action."""
