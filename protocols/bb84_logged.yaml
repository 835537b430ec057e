name: Decoy BB84 in a laboratory
description: A template for a running system, whose log has the detections and errors of each basis and intensity.

parameters:
  loss_db: {default: 20, range: [0, 40], steps: 9, unit: dB}
  rounds: {default: 1e10, range: [1e8, 1e12], steps: 5, scale: log, label: Signals sent}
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

link:
  loss_db: loss_db
  dark_count: 1e-6
  misalignment: 1%

bases: {Z: [H, V], X: [D, A]}
statistics: bases

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.16

finite:
  rounds: rounds

# No key comes from a pulse of several photons.
expect:
  max: pz^2 * (exp(-1) * 10^(-loss_db / 10) + 2e-6)
