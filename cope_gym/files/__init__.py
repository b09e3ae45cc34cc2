"""Reading and writing any file safely. Nothing here knows of instances."""
