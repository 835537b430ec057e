systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
  B:
    detectors: [{H: zero, V: one}, {D: bloch(1.4), A: perp(bloch(1.4))}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
