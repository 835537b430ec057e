systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.7, 0.3]
    dark_count: 1e-3
    assume_one_photon: true
    efficiencies: [1, 0.7, 0.9, 0.8]
    tolerances: {efficiencies: 3%}
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
