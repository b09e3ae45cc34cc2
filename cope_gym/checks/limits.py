"""The largest input that is accepted. Anything beyond is refused before work starts."""

from cope_gym.checks.errors import CopeError

MAX_FILE_BYTES = 32 * 2**20
MAX_NESTING = 16
MAX_PROCESSES = 10_000
MAX_ACTIONS = 100_000
MAX_PREFIX = 1_000
MAX_POINTS = 10_000
MAX_NAME = 1_000
MAX_TIME = 100_000_000
MAX_TOP = 100
MAX_OBSERVATION = 10_000_000


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise CopeError(f"{count:,} {what} is more than the limit of {limit:,}")
