"""Proven, tight secret key rates for quantum key distribution."""

__version__ = "0.1.0"
