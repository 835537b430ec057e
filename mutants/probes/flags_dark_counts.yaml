systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    dark_count: [1e-3, 5e-3, 2e-3, 2e-3]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
