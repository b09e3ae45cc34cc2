"""`cope fit`."""


def fit() -> None:
    """Fit an instance from a table of a planner's runs."""
    raise NotImplementedError
