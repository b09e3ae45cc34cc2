"""One module a topic. Each lists its functions in `PARTS`, and they print rows with `show`."""
