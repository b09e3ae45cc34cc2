"""A best-first search that goes on while its agent acts, and problems for it to solve.

`search.Search` is the entry point, and `rules` says what an expansion and a decision do. `graph`
holds the states and steps found so far, and `tree` the quickest path from the agent to each.

These terms are used throughout. An *estimate* is a heuristic value, h. A *window* bounds the time
at which a step may start. A *turn* is the thinking between two decisions of the agent. An *order*
is an evaluation function for the open list. A node lies *behind* a step from the agent's node if
its path begins with that step. The *typical* duration is the mean of the steps seen so far.
"""
