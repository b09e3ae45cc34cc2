"""Rendering episodes and live searches, as text and as Matplotlib figures."""
