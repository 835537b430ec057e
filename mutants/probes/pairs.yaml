systems:
  A:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link:
  pairs: 0.02
  arms: {A: {loss_db: 1, misalignment: 1%}, B: {loss_db: 2}}
sifting: [{A: [H, V], B: [H, V]}, {A: [D, A], B: [D, A]}]
key: A
