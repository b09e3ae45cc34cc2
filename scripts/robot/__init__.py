"""The world and the picture of live_robot.py."""
