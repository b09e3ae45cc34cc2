"""Reading instances, from JSON or from the authors' text format."""
