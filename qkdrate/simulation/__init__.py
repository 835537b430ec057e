"""The statistics of honest links, as functions on arrays. No key from counts rests on them."""
