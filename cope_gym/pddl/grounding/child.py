"""The program that reads and grounds. `process.py` starts it, and one pickle goes each way."""

import gc
import os
import pickle
import resource
import sys
import threading
from pathlib import Path
from types import ModuleType

_FRAMES = 10_000  # Enough for the deepest formula that is read.


def main() -> None:
    sys.path[:], sources, relevant_only, memory = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_caller, daemon=True).start()
    sys.setrecursionlimit(_FRAMES)
    gc.disable()  # It would scan the parsed files again and again, and find nothing to free.

    # The package's `__init__` imports Gymnasium, which takes longer than grounding most tasks.
    package = sys.modules["cope_gym"] = ModuleType("cope_gym")
    package.__path__ = [str(Path(__file__).parents[2])]
    from cope_gym.checks.errors import CopeError
    from cope_gym.pddl.grounding.assembly import ground
    from cope_gym.pddl.grounding.relevance import relevant_part
    from cope_gym.pddl.reading.files import read
    from cope_gym.pddl.reading.syntax import Source

    inherited, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if inherited == resource.RLIM_INFINITY or memory < inherited:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, hard))
    reply: object
    try:
        reply = ground(read(*(Source(*source) for source in sources)))
        if relevant_only:
            reply = relevant_part(reply)
    except CopeError as error:
        reply = error
    except MemoryError:
        reply = MemoryError()
    pickle.dump(reply, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.flush()
    os._exit(0)  # To free everything first would only keep the caller waiting.


def _exit_with_caller() -> None:
    """The pipe closes when the caller dies, however it dies."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main()
