"""Sources, receivers and links, and the space that they span together."""
