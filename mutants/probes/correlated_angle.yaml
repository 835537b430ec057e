systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}, correlations: {angle: [0.004, 0.002]}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
