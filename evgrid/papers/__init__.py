"""The papers' figures and checked claims."""
