name: MDI with four intensities
description: Each party sends key pulses in Z at one intensity, and tests in X at three others.

parameters:
  loss_db: {default: 20, range: [0, 50], steps: 11, unit: dB}
  mu: {default: 0.4, range: [0.1, 0.8]}
  cutoff: 6

define:
  r: 1 / sqrt(2)

systems:
  A: &sender
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: mu, strong: 0.25, weak: 0.05, vacuum: 0}
    intensity_probabilities: [0.5, 0.1, 0.3, 0.1]
    probabilities: [0, 0, 0.5, 0.5]
    probabilities_by_intensity: {signal: [0.5, 0.5, 0, 0]}
    phases: continuous
    cutoff: cutoff
  B: *sender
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
    A: {loss_db: loss_db / 2, rotation: asin(0.1)}
    B: {loss_db: loss_db / 2}
  dark_count: 1e-7

sifting:
  - {A: [H, V], B: [V, H], C: [plus, minus]}
key: A

error_correction:
  efficiency: 1.16

finite:
  rounds: 1e12

# Key needs one photon from each side, both of the signal intensity and of different polarisations.
expect:
  max: (0.5 * mu * exp(-mu))^2 * 10^(-loss_db / 10) / 2
