systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.3, decoy: 0.08}
    phases: continuous
    cutoff: 3
    correlations: {intensities: [1%, 0.5%]}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
