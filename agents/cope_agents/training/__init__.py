"""Training: demonstrations for any library, and with torch the built-in trainer and SB3 pieces."""
