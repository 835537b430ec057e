systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}, {R: plus_i, L: minus_i}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
