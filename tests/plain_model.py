"""The rules of docs/model.md in plain Python, sharing no code with the kernels."""

from functools import cache
from math import inf
from typing import NamedTuple


class Plain(NamedTuple):
    clock: int
    wait: int
    started: int
    spent: tuple  # None for a process that is out


class Model:
    def __init__(self, instance, blocks=False):
        self.processes, self.actions, self.blocks = instance.processes, instance.actions, blocks
        self.count, self.names = len(self.processes), list(self.actions)
        self.start = self.prune(Plain(0, 0, 0, (0,) * self.count))
        self.optimum = cache(self.optimum)

    def ready(self, i, clock, wait, started):
        time = clock + wait
        for name in self.processes[i].prefix[started:]:
            action = self.actions[name]
            time = max(time, action.earliest_start) + action.duration
            if action.deadline is not None and time > action.deadline:
                return inf
        return time

    def gap(self, s, i):
        later = [t for t in self.processes[i].completion_time if t != "never" and t > s.spent[i]]
        return min(later, default=inf) - s.spent[i]

    def alive(self, s):
        return [i for i in range(self.count) if s.spent[i] is not None]

    def without(self, s, gone):
        return s._replace(spent=tuple(None if i in gone else t for i, t in enumerate(s.spent)))

    def prune(self, s):
        def soonest(i):
            return max(s.clock + self.gap(s, i), self.ready(i, s.clock, s.wait, s.started))

        late = [i for i in self.alive(s) if soonest(i) > max(self.processes[i].deadline)]
        return self.without(s, late)

    def needs(self, s, i, name):
        return self.processes[i].prefix[s.started : s.started + 1] == (name,)

    def legal(self, s):
        found = []
        for i in self.alive(s):
            units = self.gap(s, i) if self.blocks else 1
            ready = self.ready(i, s.clock + units, max(s.wait - units, 0), s.started)
            if ready <= max(self.processes[i].deadline):
                found.append(i)
        for k, name in enumerate(self.names):
            free = s.wait == 0 and s.clock >= self.actions[name].earliest_start
            if (free or self.blocks) and any(self.needs(s, i, name) for i in self.alive(s)):
                found.append(self.count + k)
        return found

    def advance(self, s, action):
        """The state before anything terminates or is pruned, and who was computed."""
        if action not in self.legal(s):
            return s._replace(clock=s.clock + 1, wait=max(s.wait - 1, 0)), None
        if action >= self.count:
            name = self.names[action - self.count]
            begin = max(s.clock + s.wait, self.actions[name].earliest_start)
            s = self.without(s, [i for i in self.alive(s) if not self.needs(s, i, name)])
            wait = begin + self.actions[name].duration - s.clock
            return s._replace(wait=wait, started=s.started + 1), None
        units = self.gap(s, action) if self.blocks else 1
        spent = tuple(t + units if i == action else t for i, t in enumerate(s.spent))
        return Plain(s.clock + units, max(s.wait - units, 0), s.started, spent), action

    def step(self, s, action, completion_times, deadlines):
        s, i = self.advance(s, action)
        if i is not None and s.spent[i] == completion_times[i]:
            if self.ready(i, s.clock, s.wait, s.started) <= deadlines[i]:
                return self.without(s, range(self.count)), 1.0
            s = self.without(s, [i])
        return self.prune(s), 0.0

    def value_of(self, s, action):
        s, i = self.advance(s, action)
        if i is None or s.spent[i] not in self.processes[i].completion_time:
            return self.optimum(self.prune(s))
        profile, ready = (
            self.processes[i].completion_time,
            self.ready(i, s.clock, s.wait, s.started),
        )
        left = sum(p for t, p in profile.items() if t == "never" or t >= s.spent[i])
        hazard = profile[s.spent[i]] / left
        timely = sum(p for t, p in self.processes[i].deadline.items() if t >= ready)
        late = self.optimum(self.prune(self.without(s, [i])))
        return hazard * (timely + (1 - timely) * late) + (1 - hazard) * self.optimum(self.prune(s))

    def optimum(self, s):
        return max((self.value_of(s, action) for action in self.legal(s)), default=0.0)
