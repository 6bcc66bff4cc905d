"""Households, base load, PV, prices and vehicles, and where they sit."""
