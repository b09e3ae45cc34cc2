"""Classical planning for `train_live.py`, which trains on made-up tasks."""
