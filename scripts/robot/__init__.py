"""The simulated world, the trips and the picture of robot_trips.py."""
