"""Mutation tests of qkdrate/model/: a fault that raises a key must fail a test.

`admissible.py` lists the tests that count. To see whether a fault raises a key, the files in
`probes/` are solved with it. Together they must reach every line of the model, so a new device
needs a small protocol file there, and nothing else. `probing.py` says what else a probe can have.
"""
