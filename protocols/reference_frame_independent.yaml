name: Reference-frame-independent QKD
description: The receiver is turned by an unknown, steady angle. Circular light gives key, and the linear bases test it in all pairs.

parameters:
  angle: {default: 0.4, range: [0, pi / 2], steps: 9, unit: rad}
  loss_db: {default: 10, range: [0, 40], steps: 9, unit: dB}
  mu: {default: 0.5, range: [0.2, 1]}

systems:
  A:
    coherent: {R: plus_i, L: minus_i, H: zero, V: one, D: plus, A: minus}
    probabilities: [0.4, 0.4, 0.05, 0.05, 0.05, 0.05]
    intensities: {signal: mu, decoy: 0.1, vacuum: 0}
    phases: continuous
  B:
    detectors: [{R: plus_i, L: minus_i}, {H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.8, 0.1, 0.1]
    dark_count: 1e-6

link: {loss_db: loss_db, rotation: angle, misalignment: 1%}

sifting:
  - {A: [R, L], B: [R, L]}
key: A

error_correction:
  efficiency: 1.1

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: 0.8 * (0.8 * mu * exp(-mu) * 10^(-loss_db / 10) + 2e-6)
