"""Searches over parameters and files: optima, thresholds, sweeps and batches."""
