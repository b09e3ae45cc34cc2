"""Episodes told as text and drawn as timelines."""
