"""Pseudo-experiments, and the inference that they calibrate."""
