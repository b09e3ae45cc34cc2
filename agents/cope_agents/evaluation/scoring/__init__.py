"""How often an agent succeeds on an instance: exactly if possible, or else by sampling."""
