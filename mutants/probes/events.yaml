systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
events:
  right: [{A: H, B: H}, {A: V, B: V}]
  wrong: [{A: H, B: V}, {A: V, B: H}]
  test right: [{A: D, B: D}, {A: A, B: A}]
  test wrong: [{A: D, B: A}, {A: A, B: D}]
data: {file: events.csv, rounds: 1e8}
sifting: [{A: [H, V], B: [H, V]}]
key: A
finite: {}
