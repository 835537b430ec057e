"""The file as it is written: its keys, names, parameters and side files."""
