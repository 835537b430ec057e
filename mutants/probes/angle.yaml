systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
    tagged_from: 3
    tolerances: {angle: 0.02}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
