"""Tasks with durative actions and timed literals, in the live search.

The search finds a sequence of `moves`, as it would for a classical task. The `schedule` starts each
as early as the earlier ones allow, so moves that do not interfere overlap. Times are whole ticks.
"""
