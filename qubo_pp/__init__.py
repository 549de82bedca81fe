"""Minimum-loss reconfiguration of distribution grids, written as a QUBO."""

__version__ = "0.1.0"
