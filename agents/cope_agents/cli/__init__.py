"""The `cope` command line, with a module for each command.

A command imports what it needs only when it runs, so that `--help` is fast. The docstring of a
command's function is its help text.
"""
