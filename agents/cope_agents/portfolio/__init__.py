"""Portfolios of real planners: sharing the time before a deadline among several programs.

`logs` reads the planners' past run times. `schedules` finds a fixed schedule from a log, and
`fitting` turns a log into a CoPE instance. `executive` lets an agent decide on such an instance
while real time passes. `running` starts, pauses and stops the programs.
"""
