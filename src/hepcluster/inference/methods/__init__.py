"""A file for each method, behind the protocol in `base`."""
