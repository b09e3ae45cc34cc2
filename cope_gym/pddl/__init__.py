"""PDDL tasks as search problems. The libraries run in a process of their own."""
