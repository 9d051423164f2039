"""Strain gradient plasticity on FEniCSx."""

__version__ = "0.1.0"
