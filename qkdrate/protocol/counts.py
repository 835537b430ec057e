"""The functions on counts that the manual shows, at the path where it shows them."""

from qkdrate.protocol.evidence.counts import clopper_pearson, read_counts

__all__ = ["clopper_pearson", "read_counts"]
