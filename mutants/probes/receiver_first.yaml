systems:
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.7, 0.3]
    dark_count: 1e-3
    efficiencies: [1, 0.7, 0.9, 0.8]
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    tolerances: {angle: 0.02}
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: B
