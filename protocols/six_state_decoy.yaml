name: Six-state with decoy states
description: Laser pulses in three bases, to six detectors behind beam splitters. Every basis gives key.

parameters:
  loss_db: {default: 20, range: [0, 40], steps: 9, unit: dB}
  mu: {default: 0.5, range: [0.2, 1]}
  Q: {default: 0.03, range: [0, 0.08], steps: 9, label: Misalignment}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus, R: plus_i, L: minus_i}
    intensities: {signal: mu, decoy: 0.1, vacuum: 0}
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}, {R: plus_i, L: minus_i}]
    choice: passive
    dark_count: 1e-6

link: {loss_db: loss_db, misalignment: Q}

sifting:
  - {A: [H, V], B: [H, V]}
  - {A: [D, A], B: [D, A]}
  - {A: [R, L], B: [R, L]}
key: A

error_correction:
  efficiency: 1.1

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: mu * exp(-mu) * 10^(-loss_db / 10) / 3 + 2e-6
