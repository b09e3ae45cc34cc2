"""A real search that acts while it plans, and the agents that steer it."""
