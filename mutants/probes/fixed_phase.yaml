systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.05}
    tolerances: {intensities: 1%, angle: 0.003}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 1, misalignment: 0.2%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
