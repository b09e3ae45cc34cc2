"""The measurements that scripts/benchmark.py runs, with one module for each topic.

A module lists its measuring functions in `PARTS`. They print rows of a table with `_tools.show`.
"""
