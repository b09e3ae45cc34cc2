"""Users' agents, for the studies in the tests."""

import os
import time
from contextlib import suppress
from pathlib import Path


class First:
    deterministic = True

    def __init__(self, pause=0.0):
        self.pause = pause

    def reset(self, instance, seed):
        print("a stray line on standard output")
        time.sleep(self.pause)

    def act(self, state):
        return state.legal_actions()[0]


class Faulty:
    def act(self, state):
        return 1 // 0


class Crashing:
    def act(self, state):
        os._exit(9)


class Stuck:
    """Never answers on the instance named `on`, and hides Ctrl-C."""

    deterministic = True

    def __init__(self, on="airport"):
        self.on = on

    def act(self, state):
        while state.instance.name == self.on:
            with suppress(BaseException):
                print("stuck", flush=True)
                time.sleep(60)
        return state.legal_actions()[0]


class Picks:
    deterministic = True

    def __init__(self, which):
        self.which = which

    def act(self, state):
        return state.legal_actions()[self.which]


class Blocking(Picks):
    """While it plays, a folder takes the place of `file`."""

    def __init__(self, file):
        self.which, self.file = 0, Path(file)

    def reset(self, instance, seed):
        if not self.file.is_dir():
            self.file.unlink(missing_ok=True)
            self.file.mkdir()
