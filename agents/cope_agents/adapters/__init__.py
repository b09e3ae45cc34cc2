"""Adapters that turn a name, a function or a trained model into an agent that can be scored."""
