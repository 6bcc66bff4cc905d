"""OpenDSS circuits as feeders."""
