"""The exact solver: memoised branch and bound over blocks of computation."""
