"""From a heterodyne receiver's samples, one for each round, to a table of counts."""
