"""The feeder model and its readers."""
