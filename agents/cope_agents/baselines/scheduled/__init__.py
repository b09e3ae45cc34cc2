"""Schedules as files, and the agent that plays one."""
