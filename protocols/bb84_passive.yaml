name: Decoy BB84 with a passive receiver
description: A beam splitter chooses the basis, in front of four unequal detectors. Only the Z basis gives key.

parameters:
  loss_db: {default: 10, range: [0, 45], steps: 10, unit: dB}
  mu: {default: 0.5, range: [0.2, 1]}
  pz: {default: 0.9, range: [0.5, 0.95], steps: 10}
  eta_V: 0.7
  eta_D: 0.9
  eta_A: 0.8

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
    intensities: {signal: mu, decoy: 0.1, vacuum: 0}
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    probabilities: [pz, 1 - pz]
    efficiencies: {H: 1, V: eta_V, D: eta_D, A: eta_A}
    dark_count: 1e-6

link: {loss_db: loss_db, misalignment: 1%}

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.1

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: pz * (pz * mu * exp(-mu) * 10^(-loss_db / 10) + 2e-6)
