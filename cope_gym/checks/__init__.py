"""Validating the values that users pass, and the errors that report their mistakes."""
