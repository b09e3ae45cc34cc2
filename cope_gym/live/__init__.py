"""A best-first search that goes on while its agent acts, and problems for it to solve."""
