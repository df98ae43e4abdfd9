"""The Les Houches format (hep-ph/0609017, arXiv:1003.1643, arXiv:1405.1067), without physics."""
