name: Four-level decoy BB84
description: Laser pulses in four modes, such as time bins, carry two bits a click. The labels 0 to 3 are the key basis.

parameters:
  loss_db: {default: 10, range: [0, 40], steps: 9, unit: dB}
  mu: {default: 0.5, range: [0.2, 1]}
  pz: {default: 0.9, range: [0.5, 0.95], steps: 10}
  Q: {default: 0.03, range: [0, 0.1], steps: 11, label: Misalignment}

systems:
  A:
    coherent: "[*mub(4, 0), *mub(4, 1)]"
    probabilities: "[p / 4 for p in [pz, 1 - pz] for j in range(4)]"
    intensities: {signal: mu, decoy: 0.1, vacuum: 0}
    phases: continuous
  B:
    detectors:
      - mub(4, 0)
      - mub(4, 1)
    choice: passive
    probabilities: [pz, 1 - pz]
    dark_count: 1e-6

link: {loss_db: loss_db, misalignment: Q}

sifting:
  - {A: range(4), B: range(4)}
key: A

error_correction:
  efficiency: 1.1

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: 2 * pz * (pz * mu * exp(-mu) * 10^(-loss_db / 10) + 4e-6)
