systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}, {A: D, B: D}]
key: {system: A, flip: 0.05}
