"""Users' agents, for the studies in the tests."""

import os
import time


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
