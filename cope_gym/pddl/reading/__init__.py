"""From the text of a domain and a task to a `LiftedTask`. `files.read` is the way in."""
