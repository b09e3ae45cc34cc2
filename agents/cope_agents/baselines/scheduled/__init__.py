"""Fixed schedules of computation: their class, their JSON files, and the agent that follows one."""
