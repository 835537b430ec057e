systems:
  A:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.7, 0.3]
    dark_count: 1e-3
    tolerances: {efficiencies: {V: 3%}}
link:
  pairs: 0.02
  arms: {A: {loss_db: 1, misalignment: 1%}, B: {loss_db: 2}}
sifting: [{A: [H, V], B: [H, V]}]
key: A
