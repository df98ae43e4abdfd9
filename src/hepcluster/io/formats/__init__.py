"""Containers of named branches, which know no physics: ROOT, Parquet, Les Houches."""
