"""Names of branches, expressions in them, mappings, and the options of reading."""
