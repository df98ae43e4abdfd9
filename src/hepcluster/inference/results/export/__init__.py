"""A result as a file: one module for each format."""
