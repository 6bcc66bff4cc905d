"""Scheduling against the AC power flow: the machinery of the two grid-safe algorithms."""
