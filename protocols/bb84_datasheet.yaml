name: Decoy BB84 from a data sheet
description: A passive system whose intensities, signals and detectors are known only within limits. The key holds for all of them.

parameters:
  loss_db: {default: 20, range: [0, 35], steps: 8, unit: dB}
  spread: {default: 2%, range: [0, 0.4]}
  angle: {default: 0.01, range: [0, 0.5], unit: rad}
  mismatch: {default: 5%, range: [0, 0.6]}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.45, 0.45, 0.05, 0.05]
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    intensity_probabilities: [0.7, 0.2, 0.1]
    phases: continuous
    cutoff: 5
    tolerances:
      intensities: spread
      angle: angle
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [0.9, 0.1]
    dark_count: 1e-6
    tolerances:
      efficiencies: mismatch
      dark_count: [0.5e-6, 2e-6]

link: {loss_db: loss_db, misalignment: 1%}

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.1

finite:
  rounds: 1e10

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: 0.7 * 0.9 * (0.9 * 0.5 * exp(-0.5) * 10^(-loss_db / 10) + 2e-6)
