"""The compiled search of a classical or numeric task.

`expander` connects it to the live search. `portfolio` shares the work among three best-first
searches (`lanes`) and two ways of shortening a plan (`elimination`, `neighbourhood`). `eager` is
the plain search that `CoPE-Live-v0` uses instead.
"""
