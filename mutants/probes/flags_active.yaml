systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    efficiencies: [0.8, 0.7, 0.6, 0.75]
    dark_count: 1e-3
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
