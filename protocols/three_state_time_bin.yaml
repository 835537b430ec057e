name: Time-bin three-state with one decoy
description: Early and late pulses give key. A beam splitter sends some light to an interferometer, whose dark port alone is watched.

parameters:
  loss_db: {default: 20, range: [0, 45], steps: 10, unit: dB}
  mu: {default: 0.5, range: [0.25, 0.9]}
  nu: {default: 0.15, range: [0.02, 0.2], steps: 10}
  pz: {default: 0.9, range: [0.5, 0.95], steps: 10}

systems:
  A:
    coherent: {early: zero, late: one, both: plus}
    probabilities: [pz / 2, pz / 2, 1 - pz]
    intensities: {signal: mu, decoy: nu}
    phases: continuous
  B:
    detectors: [{early: zero, late: one}, {monitor: minus}]
    choice: passive
    probabilities: [pz, 1 - pz]
    # Half of the interferometer's light leaves in time bins that do not interfere.
    efficiencies: {early: 0.8, late: 0.8, monitor: 0.4}
    dark_count: 1e-7

link: {loss_db: loss_db, misalignment: 1%}

sifting:
  - {A: [early, late], B: [early, late]}
key: A

error_correction:
  efficiency: 1.16

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: pz * (0.8 * pz * mu * exp(-mu) * 10^(-loss_db / 10) + 2e-7)
