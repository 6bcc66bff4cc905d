"""Charging stations with storage and wind, and their policies."""
