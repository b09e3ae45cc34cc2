"""Reading CSV files and Excel workbooks, whose layout has to be inferred.

A long table has a row for each time that a process was run. A wide table has a row for each run and
a column for each process, and is first reshaped into a long one. The heuristics for finding the
header and the columns' roles are all in this folder.
"""
