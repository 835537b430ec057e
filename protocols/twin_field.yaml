name: Twin-field
description: Two phase-locked lasers interfere at an untrusted relay. The signals' signs are the key, and phase-randomised decoys test.

parameters:
  loss_db: {default: 60, range: [20, 100], steps: 9, unit: dB}
  mu: {default: 0.02, range: [0.005, 0.1]}
  cutoff: {default: 4, values: [2, 3, 4]}

define:
  r: 1 / sqrt(2)

systems:
  A: &sender
    coherent: {0: sqrt(mu), 1: -sqrt(mu)}
    decoys: {strong: 0.1, weak: 0.01, vacuum: 0}
    probabilities: [0.485, 0.485, 0.01, 0.01, 0.01]
    cutoff: cutoff
  B: *sender
  C:
    relay: {L: [r, r], R: [r, -r]}
    outcomes: {L: [[L]], R: [[R]]}

link:
  arms:
    A: {loss_db: loss_db / 2, phase: 2 * asin(0.1)}
    B: {loss_db: loss_db / 2}
  dark_count: 1e-8

sifting:
  - {A: [0, 1], B: [0, 1], C: [L, R]}
key: A

error_correction:
  efficiency: 1.16

compare:
  repeaterless_bound: -log2(1 - 10^(-loss_db / 10))

# No more than one bit for each photon that reaches the relay.
expect:
  max: 2 * mu * 10^(-loss_db / 20)
