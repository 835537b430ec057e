"""The versions of what studies store. Adding a field keeps a version; changing one raises it."""

RESULTS_FORMAT = 1
JOURNAL_FORMAT = 1
RECORD_FORMAT = 1
