"""Reading what users save, and writing results."""
