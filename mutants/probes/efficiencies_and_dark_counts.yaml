systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.7, 0.3]
    dark_count: 1e-3
    efficiencies: 0.8
    photons: 2
    tolerances: {efficiencies: {V: 5%, D: 5%}, dark_count: {H: 50%}}
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
