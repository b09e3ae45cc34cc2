"""Instance files: JSON is read and written, and the authors' text format is read."""

from cope_gym.files.instances import load, load_folder, save

__all__ = ["load", "load_folder", "save"]
