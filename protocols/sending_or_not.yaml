name: Sending or not sending
description: Twin field without a phase in the key. The bit is whether a pulse was sent, and decoys with announced phase slices test.

parameters:
  loss_db: {default: 60, range: [20, 100], steps: 9, unit: dB}
  rounds: 1e12
  mu: {default: 0.39, range: [0.2, 0.7]}
  strong: {default: 0.11, range: [0.08, 0.3]}
  weak: {default: 0.047, range: [0.005, 0.07]}
  p_on: {default: 0.09, range: [0.02, 0.2]}
  p_strong: {default: 0.014, range: [0.001, 0.1]}
  p_weak: {default: 0.03, range: [0.005, 0.3]}
  p_vacuum: {default: 0.001, range: [0.0001, 0.05]}

systems:
  A: &sender
    pulses: {on: mu, off: 0, strong: strong, weak: weak, vacuum: 0}
    probabilities: [p_on, 1 - p_on - p_strong - p_weak - p_vacuum, p_strong, p_weak, p_vacuum]
    cutoff: 6
  B: *sender
  C:
    relay: {L: plus, R: minus}
    outcomes: {L: [[L]], R: [[R]]}

phase_slices:
  count: 16
  announced: {A: [strong, weak], B: [strong, weak]}
  key_photons: 6

link:
  arms: {A: {loss_db: loss_db / 2}, B: {loss_db: loss_db / 2}}
  dark_count: 1e-8
  visibility: 97%

# What a log counts. Without this, every outcome and slice is counted apart.
events:
  on_on: {A: on, B: on, C: [L, R]}
  on_off: {A: on, B: off, C: [L, R]}
  off_on: {A: off, B: on, C: [L, R]}
  off_off: {A: off, B: off, C: [L, R]}
  dark:
    - {A: vacuum, B: [off, vacuum], C: [L, R]}
    - {A: off, B: vacuum, C: [L, R]}
  weak_A: {A: weak, B: [off, vacuum], C: [L, R]}
  weak_B: {A: [off, vacuum], B: weak, C: [L, R]}
  strong_A: {A: strong, B: [off, vacuum], C: [L, R]}
  strong_B: {A: [off, vacuum], B: strong, C: [L, R]}
  weak_right:
    - {A: weak, B: weak, slice: [15, 0, 1], C: L}
    - {A: weak, B: weak, slice: [7, 8, 9], C: R}
  weak_wrong:
    - {A: weak, B: weak, slice: [15, 0, 1], C: R}
    - {A: weak, B: weak, slice: [7, 8, 9], C: L}
  strong_right:
    - {A: strong, B: strong, slice: [15, 0, 1], C: L}
    - {A: strong, B: strong, slice: [7, 8, 9], C: R}
  strong_wrong:
    - {A: strong, B: strong, slice: [15, 0, 1], C: R}
    - {A: strong, B: strong, slice: [7, 8, 9], C: L}

sifting:
  - {A: [on, off], B: [off, on], C: [L, R]}
key: A

error_correction:
  efficiency: 1.1

finite:
  rounds: rounds

compare:
  repeaterless_bound: -log2(1 - 10^(-loss_db / 10))

# No more than one bit for each photon that reaches the relay.
expect:
  max: 2 * mu * 10^(-loss_db / 20)
