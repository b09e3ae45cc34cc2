"""Logs of real runs: a reader for each format, and the one table that they all give."""
