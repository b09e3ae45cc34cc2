"""The parts of `train_live.py`."""
