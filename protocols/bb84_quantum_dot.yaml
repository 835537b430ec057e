name: BB84 with a quantum dot
description: A source of nearly single photons, given by its mean photon number and its g2. There are no decoys.

parameters:
  loss_db: {default: 10, range: [0, 24], steps: 13, unit: dB}
  mean: {default: 0.5, range: [0.05, 0.9], steps: 18}
  g2: {default: 0.036, range: [0, 0.1], steps: 11}

define:
  two: g2 * mean^2 / 2

systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    photon_numbers: [1 - mean + two, mean - 2 * two, two]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]

link: {loss_db: loss_db, misalignment: 1%}

sifting:
  - {A: [H, V], B: [H, V]}
key: A

# Eve lets every pair of photons click, and reads it.
expect:
  max: max(0, mean * 10^(-loss_db / 10) - two) / 4
