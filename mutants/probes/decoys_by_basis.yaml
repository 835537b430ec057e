systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    phases: continuous
    cutoff: 3
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
bases: {Z: [H, V], X: [D, A]}
statistics: bases
sifting: [{A: [H, V], B: [H, V]}]
key: A
error_correction: {beta: 0.9}
