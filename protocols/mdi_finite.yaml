name: Finite-size MDI with unequal arms
description: Alice is further from the relay than Bob, so her pulses are brighter. Z gives key and X tests.

parameters:
  rounds: {default: 1e12, range: [1e10, 1e14], steps: 5, scale: log, label: Signals sent}
  loss_A: {default: 12, range: [0, 25], steps: 6, unit: dB, label: Loss of Alice's arm}
  loss_B: {default: 6, range: [0, 25], steps: 6, unit: dB, label: Loss of Bob's arm}
  mu_A: {default: 0.5, range: [0.2, 0.8]}
  mu_B: {default: 0.25, range: [0.1, 0.8]}

define:
  r: 1 / sqrt(2)

systems:
  A: &sender
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.35, 0.35, 0.15, 0.15]
    intensities: {signal: mu_A, decoy: 0.12, vacuum: 0}
    intensity_probabilities: [0.6, 0.3, 0.1]
    phases: continuous
    cutoff: 6
  B:
    <<: *sender
    intensities: {signal: mu_B, decoy: 0.03, vacuum: 0}
  C:
    relay:
      H1: [r, 0, r, 0]
      V1: [0, r, 0, r]
      H2: [r, 0, -r, 0]
      V2: [0, r, 0, -r]
    outcomes:
      plus: [[H1, V1], [H2, V2]]
      minus: [[H1, V2], [H2, V1]]

link:
  arms:
    A: {loss_db: loss_A, rotation: asin(0.1)}
    B: {loss_db: loss_B}
  dark_count: 1e-7

sifting:
  - {A: [H, V], B: [V, H], C: [plus, minus]}
key: A

error_correction:
  efficiency: 1.16

finite:
  rounds: rounds

# Key needs one photon from each side, both at the first intensity, in Z and of different polarisations.
expect:
  max: 0.42^2 * mu_A * mu_B * exp(-mu_A - mu_B) * 10^(-(loss_A + loss_B) / 10) / 2
