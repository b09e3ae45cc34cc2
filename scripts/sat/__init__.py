"""The formulas and the solver of `sat_portfolio.py`."""
