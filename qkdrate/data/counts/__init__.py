"""The one reader of counts: from any file of them to records of blocks. It knows no operators."""

from qkdrate.data.counts.intervals import clopper_pearson
from qkdrate.data.counts.log import read_counts, read_log

__all__ = ["clopper_pearson", "read_counts", "read_log"]
