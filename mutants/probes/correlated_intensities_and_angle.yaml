systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.05}
    phases: continuous
    cutoff: 1
    correlations: {intensities: [0.1%], angle: [0.003]}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 1, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
