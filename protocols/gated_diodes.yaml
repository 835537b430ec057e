name: Decoy BB84 at 1 GHz with gated avalanche diodes
description: Two diodes that afterpulse, and are held off together after any click. The key pays for both.

parameters:
  km: {default: 50, range: [0, 150], steps: 16, unit: km}
  hold_off: {default: 100, range: [0, 1000], unit: ns}
  afterpulse: {default: 2%, range: [0, 0.06], steps: 7}

clock: 1 GHz

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.45, 0.45, 0.05, 0.05]
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    intensity_probabilities: [0.7, 0.2, 0.1]
    key_intensities: [signal, decoy]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [0.9, 0.1]
    hold_off: hold_off * 1 ns
    afterpulse: afterpulse

link:
  distance: km
  attenuation: 0.2
  efficiency: 15%
  misalignment: [0.5%, 1.5%]
  dark_count: 2 kHz
  background: 10 kHz

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.1

finite:
  rounds: 60 s

# Only pulses of one photon that arrives, and noise, can give key.
expect:
  max: 0.81 * (0.15 * (0.7 * 0.5 * exp(-0.5) + 0.2 * 0.1 * exp(-0.1)) * 10^(-0.02 * km) + 1e-5)
