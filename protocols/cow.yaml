name: Coherent one-way in blocks of two pulses
description: Bob tests the coherence within a block only, so the usual test between neighbouring blocks is not covered. Without the empty signal, there is no key at 5 dB.

parameters:
  loss_db: {default: 5, range: [0, 15], steps: 4, unit: dB}
  mu: {default: 0.08, range: [0.001, 0.5], scale: log}
  Q: 0.005

systems:
  A:
    # The laser's phase is not randomised. mu is the mean of a pulse that is not empty.
    coherent:
      early: sqrt(mu) * zero
      late: sqrt(mu) * one
      both: sqrt(mu) * (zero + one)
      empty: sqrt(mu / 1000) * (zero + one)  # The modulator blocks 30 dB.
    probabilities: [0.45, 0.45, 0.05, 0.05]
  B:
    detectors: [{early: zero, late: one}, {bright: plus, dark: minus}]
    choice: passive
    probabilities: [0.9, 0.1]
    # Half of the interferometer's light leaves in time slots that are not used.
    efficiencies: {bright: 0.5, dark: 0.5}
    dark_count: 1e-6

link: {loss_db: loss_db, misalignment: Q}

sifting:
  - {A: [early, late], B: [early, late]}
key: A

# From the light that the link loses, Eve learns the bit unless she finds no photon.
expect:
  max: 0.81 * (1 - exp(-mu * 10^(-loss_db / 10)) + 2e-6) * exp(-mu * (1 - 10^(-loss_db / 10)))
