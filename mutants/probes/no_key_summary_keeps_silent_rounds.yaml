systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
bases:
  Z: [{A: [H, V], B: [H, V]}, {A: [H, V], B: none}]
  X: [D, A]
data: {file: summary_with_silent_rounds.csv, rounds: 1e8}
sifting: [{A: [H, V], B: [H, V]}, {A: [H, V], B: none}]
key: A
