"""The network of `cope-policy/1`, which reads the summary observation. It never changes."""
