systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
bases: {Z: [H, V], X: [D, A]}
data: {file: summary.csv, rounds: 1e8}
sifting: [{A: [H, V], B: [H, V]}]
key: {system: A, flip: 0.02}
error_correction: {beta: 0.9}
