"""That each round counts once: the one check on all rows of a command, before any are pooled."""
