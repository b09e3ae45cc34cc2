"""The domains and the tasks of portfolio_example.py."""
