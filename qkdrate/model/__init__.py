"""The physics that a key rests on: arrays in, a `Problem` and a cost of correction out."""
