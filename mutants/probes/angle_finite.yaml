systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    tolerances: {angle: 0.02}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
finite: {rounds: 1e10}
