"""The interface of an agent of the exact model, and the base classes of the built-in agents."""
