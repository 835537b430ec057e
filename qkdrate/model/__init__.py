"""The physics that a key rests on: arrays in, a `Problem` and a cost of correction out.

A *lemma* here claims that every real device which it covers, under every attack, is a state of the
model with the same statistics and no more entropy. tests/witness/ builds that state.
docs/architecture.md gives the order in which to read the files.
"""
