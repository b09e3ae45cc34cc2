"""Libraries that come only with one of the package's extras."""

from collections.abc import Iterator
from contextlib import contextmanager

from cope_gym import CopeError


@contextmanager
def needing(extra: str, what: str) -> Iterator[None]:
    """Wrap imports in this, so that a missing library is reported with the way to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise CopeError(
            f"{what} needs the {extra} extra, and {error.name} is missing. Install "
            f"cope-gym[{extra}]: in the project's folder, pip install '.[{extra}]'"
        ) from None
