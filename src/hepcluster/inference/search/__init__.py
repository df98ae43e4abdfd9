"""Finding the minima of a likelihood, and its profiles."""
