"""Checking what users pass, and wording their mistakes."""
