systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    photon_numbers: [0.3, 0.65, 0.04, 0.01]
    tagged_from: 3
    side_channel: "[bloch(0.03 * n) for n in range(4)]"
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
