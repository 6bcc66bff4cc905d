"""Hosting capacity: how many EVs fit."""
