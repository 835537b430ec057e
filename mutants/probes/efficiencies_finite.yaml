systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
    intensity_probabilities: [1]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.7, 0.3]
    dark_count: 1e-3
    tolerances: {efficiencies: {V: 5%}}
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
finite: {rounds: 1e10}
