systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1, vacuum: 0}
    phases: continuous
    cutoff: 1
    tolerances: {leakage: 1e-5, intensities: {vacuum: [0, 1e-3]}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
