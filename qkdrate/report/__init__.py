"""Results as tables, CSV, JSON, JUnit XML and plots.

Text formats are generators of strings, so that a long sweep is printed as it is computed.
"""
