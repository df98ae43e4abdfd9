"""Signs that a fit's numbers cannot be taken at face value: a file for each kind of doubt."""
