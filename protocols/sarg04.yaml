name: SARG04
description: BB84's signals, but Alice announces two of them, one from each basis, and the basis is the key. Photon pairs give key too.

parameters:
  loss_db: {default: 20, range: [0, 40], steps: 9, unit: dB}
  mu: {default: 0.6, range: [0.2, 1.2]}
  misalignment: {default: 0.01, range: [0, 0.1], steps: 11}

systems:
  A:
    # Each signal is listed twice, with the partner that is announced beside it.
    coherent:
      {H_D: zero, D_H: plus, H_A: zero, A_H: minus, V_D: one, D_V: plus, V_A: one, A_V: minus}
    intensities: {signal: mu, decoy: 0.15, weak: 0.05, vacuum: 0}
    phases: continuous
    tagged_from: 3
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]

link: {loss_db: loss_db, misalignment: misalignment, dark_count: 1e-6}

# Bob keeps an outcome that rules out one of the two.
sifting:
  - {A: [H_D, D_H], B: [A, V]}
  - {A: [H_A, A_H], B: [D, V]}
  - {A: [V_D, D_V], B: [A, H]}
  - {A: [V_A, A_V], B: [D, H]}
key: A

error_correction: {efficiency: 1.16}

# At most every conclusive round gives a bit.
expect:
  min: 1e-4 if loss_db <= 20 and misalignment <= 0.01 and 0.4 <= mu <= 0.8 else 0
  max: (mu * 10^(-loss_db / 10) + 2e-6) / 2
