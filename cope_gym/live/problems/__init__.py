"""The built-in search problems of the live planner, one to a module, written as Numba kernels.

Each module generates random problems of one kind, and a state is always one int64. It defines:

- `WORLD`: the dtype of the record that holds one generated problem. Its field `stream` is the state
  of the random number generator.
- `deal(world, slack)`: generates a problem into `world`. It returns the initial state, and the
  duration and the number of actions of a known good plan. The deadline will be `slack` times that
  duration.
- `steps(world, state, out)`: the successor function, which adds each successor to `out` with
  `common.offer`.
- `estimate(world, state)`: the heuristic, in units of time. It is 0 exactly at a goal, and infinite
  at a recognised dead end.
- `ACTIONS`: the actions' names.
- `board(world, state)`: the state as lines of text.
"""
