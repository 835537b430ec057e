name: Time-bin three-state at 2.5 GHz with superconducting detectors
description: Free-running detectors that recover one by one, a modulator that remembers its last setting, and Cascade.

parameters:
  km: {default: 150, range: [100, 300], steps: 9, unit: km}
  dead_time: {default: 20, range: [0, 100], unit: ns}
  shift: {default: 0.1%, range: [0, 0.01], steps: 11}

clock: 2.5 GHz

systems:
  A:
    coherent: {early: zero, late: one, both: plus}
    probabilities: [0.45, 0.45, 0.1]
    intensities: {signal: 0.45, decoy: 0.18}
    intensity_probabilities: [0.7, 0.3]
    key_intensities: [signal, decoy]
    phases: continuous
    correlations: {intensities: [shift]}
  B:
    detectors: [{early: zero, late: one}, {monitor: minus}]
    choice: passive
    probabilities: [0.9, 0.1]
    # Half of the interferometer's light leaves in time bins that do not interfere.
    efficiencies: {early: 0.8, late: 0.8, monitor: 0.4}
    dark_count: 10 Hz
    dead_time: dead_time * 1 ns

link:
  distance: km
  attenuation: 0.17
  misalignment: [0.3%, 0.7%]

sifting:
  - {A: [early, late], B: [early, late]}
key: A

error_correction:
  efficiency: 1.05
  errors: public

finite:
  rounds: 100 s

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: 0.9 * (0.72 * (0.7 * 0.45 * exp(-0.45) + 0.3 * 0.18 * exp(-0.18)) * 10^(-0.017 * km) + 1e-8)
