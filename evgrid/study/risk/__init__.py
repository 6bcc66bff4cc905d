"""Monte Carlo days, and the probabilities that they give."""
