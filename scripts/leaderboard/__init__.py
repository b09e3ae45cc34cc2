"""The parts of make_leaderboard.py."""
