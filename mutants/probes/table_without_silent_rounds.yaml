systems:
  A:
    signals: {H: zero, V: one, D: plus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
data: {file: gram.csv, rounds: 1e9}
sifting: [{A: [H, V], B: [H, V]}]
key: A
