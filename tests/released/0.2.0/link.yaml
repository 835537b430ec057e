parameters:
  mu: {default: 0.6, range: [0.3, 1]}
  pz: {default: 0.9, range: [0.5, 0.99]}
systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
    intensities: {signal: mu, decoy: 0.2, vacuum: 0}
    intensity_probabilities: [0.7, 0.2, 0.1]
    key_intensities: [signal, decoy]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [pz, 1 - pz]
link: {loss_db: 20, dark_count: 1e-6, misalignment: 1%}
bases: {Z: [H, V], X: [D, A]}
statistics: bases
sifting: [{A: [H, V], B: [H, V]}]
key: A
error_correction: {efficiency: 1.16}
finite: {rounds: 1e10}
