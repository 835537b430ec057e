"""Measured counts: the CSV file, and the intervals that its frequencies become."""

from qkdrate.protocol.evidence.counts.intervals import clopper_pearson
from qkdrate.protocol.evidence.counts.table import read_counts

__all__ = ["clopper_pearson", "read_counts"]
