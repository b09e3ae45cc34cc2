"""The world and the picture of robot_trips.py."""
