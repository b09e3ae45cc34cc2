"""Fitting a CoPE instance to a log of real runs, and checking it on runs that were held out."""
