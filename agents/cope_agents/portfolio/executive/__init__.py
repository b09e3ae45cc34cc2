"""`Executive`, which lets any agent direct real planners whose clock the caller keeps."""
