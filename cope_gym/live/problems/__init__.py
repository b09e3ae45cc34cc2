"""The built-in problems, compiled. A state is one int64, and each module has:

- `WORLD`: the record that holds one problem of its kind, with a random `stream`;
- `deal(world, slack)`: fills it, and returns the start, and the duration and the number of
  actions of a good plan. The deadline will be `slack` times that duration;
- `steps(world, state, out)`, which `offer`s each, and `estimate(world, state)`, 0 only at a goal;
- `ACTIONS`, their names, and `board(world, state)`, the state as lines of text.
"""
