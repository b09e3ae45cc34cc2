"""The PDDL domains, the planners' file and the task generators of portfolio_example.py."""
