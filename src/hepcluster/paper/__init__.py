"""The tables and figures of DEMO-HEP 98/03, made again with the package's own simulation."""

from hepcluster.paper.reproduction import reproduce

__all__ = ["reproduce"]
