"""Families: each maps a seed to an instance."""
