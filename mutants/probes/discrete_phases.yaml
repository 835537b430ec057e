systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.1, decoy: 0.02}
    phases: 4
    tagged_from: 2
    cutoff: 2
    side_channel: "[bloch(0.01 * n) for n in range(4)]"
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
