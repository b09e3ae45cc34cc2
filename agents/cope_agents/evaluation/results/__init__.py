"""What a study finds: its rows, their means and intervals, and those as tables and pictures."""
