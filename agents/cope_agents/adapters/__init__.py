"""Users' own trained policies as agents. Torch is imported only once a model needs it."""
