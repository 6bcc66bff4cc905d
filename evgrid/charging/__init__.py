"""The interface of charging algorithms, and the algorithms."""
