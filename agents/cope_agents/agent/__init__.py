"""What an agent is, and the base classes of the built-in ones."""
