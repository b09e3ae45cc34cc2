"""One small log, which the tests write in many ways."""

from cope_agents.portfolio.logs.log import OUTCOMES

# What most of the logs say, each in its own way.
RIGHT = {"a": [4.5, "stopped", "failed"], "b": ["stopped", 1.125, 30]}
LONG = """run,process,time,status
t1,a,4.5,ok
t1,b,60,timeout
t2,a,60,timeout
t2,b,1.125,ok
t3,a,0.25,crash
t3,b,30,ok
"""
ROWS = [line.split(",") for line in LONG.splitlines()[1:]]


def told(log):
    """For each process and run, the time if it was solved, and otherwise the outcome."""
    return {
        name: [OUTCOMES[how] if how else time for time, how in zip(times, outcomes, strict=True)]
        for name, times, outcomes in zip(log.names, log.times.T, log.outcomes.T, strict=True)
    }
