"""Search problems in many regimes, on which the default live agent is tuned and validated."""
