"""Power-flow engines behind one call."""
