"""The PDDL parser. Its entry point, `files.read`, turns a domain and a task into a `LiftedTask`."""
