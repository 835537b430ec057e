systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.4, 0.4, 0.2, 0]
    photon_numbers: [0.2, 0.79, 0.01]
    tolerances: {side_channel: 1e-4}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
