name: Finite-size BB84
description: Single photons, with Z for the key and X to test. The key is secure against coherent attacks.

parameters:
  loss_db: {default: 10, range: [0, 40], steps: 21, unit: dB}
  rounds: {default: 1e7, range: [1e4, 1e12], steps: 9, scale: log, label: Signals sent}
  pz: {default: 0.85, range: [0.5, 0.999]}

systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [pz, 1 - pz]

link:
  loss_db: loss_db
  misalignment: 1.5%

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.1

finite:
  rounds: rounds

expect:
  max: pz^2 * 10^(-loss_db / 10) * (1 - 2.1 * h(0.015))
