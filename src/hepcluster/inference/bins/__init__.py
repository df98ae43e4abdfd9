"""What all methods share: coordinates, sets of bins, and the likelihood that they give."""
