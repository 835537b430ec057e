systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 1, decoy: 0.1, vacuum: 0}
    phases: continuous
    cutoff: 4
    tolerances: {intensities: 2%}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
