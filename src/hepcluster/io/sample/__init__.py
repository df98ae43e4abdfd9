"""The files of one sample together: paths, planning, chunks, loading, the cut flow."""
