systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    phases: continuous
    cutoff: 3
    intensity_probabilities: [0.6, 0.3, 0.1]
    key_intensities: [signal, decoy]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}, {A: [D, A], B: [D, A]}]
key: A
error_correction: {efficiency: 1.2}
finite: {rounds: 1e10, test: 10%}
