"""The subprocess that reads and grounds a task for `process.py`.

It reads a pickled request from standard input, and writes a pickled `Task` or exception.
"""

import gc
import os
import pickle
import resource
import sys
import threading
from pathlib import Path
from types import ModuleType

_FRAMES = 10_000  # This recursion limit allows the deepest formula that the parser accepts.


def main() -> None:
    sys.path[:], *request = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_caller, daemon=True).start()
    sys.setrecursionlimit(_FRAMES)
    gc.disable()  # It would scan the parsed files again and again, and find nothing to free.
    try:
        reply = _ground(*request)
    except MemoryError:
        reply = MemoryError()
    except Exception as error:  # The caller raises it. Mostly it is a `CopeError`.
        reply = error
    with os.fdopen(1, "wb") as output:
        pickle.dump(reply, output, pickle.HIGHEST_PROTOCOL)
    os._exit(0)  # To free everything first would only keep the caller waiting.


def _ground(sources: list[tuple[str, str]], relevant_only: bool, memory: int) -> object:
    # An empty module replaces the package's `__init__`. That would import Gymnasium, which takes
    # longer than grounding most tasks.
    package = sys.modules["cope_gym"] = ModuleType("cope_gym")
    package.__path__ = [str(Path(__file__).parents[2])]
    from cope_gym.pddl.grounding.assembly import ground
    from cope_gym.pddl.grounding.relevance import relevant_part
    from cope_gym.pddl.reading.files import read
    from cope_gym.pddl.reading.syntax import Source

    inherited, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if inherited == resource.RLIM_INFINITY or memory < inherited:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, hard))
    task = ground(read(*(Source(*source) for source in sources)))
    return relevant_part(task) if relevant_only else task


def _exit_with_caller() -> None:
    """Exit when standard input closes, which happens however the parent process dies."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main()
