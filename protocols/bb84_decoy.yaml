name: BB84 with decoy states
description: Phase-randomised laser pulses over fibre, with a weak and a vacuum decoy. Only the Z basis gives key.

parameters:
  distance: {default: 50, range: [0, 145], steps: 30, unit: km}
  mu: {default: 0.48, range: [0.1, 1], steps: 19}
  nu: {default: 0.05, range: [0.01, 0.09], steps: 9}
  pz: {default: 0.9, range: [0.05, 0.95], steps: 19}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
    intensities: {signal: mu, decoy: nu, vacuum: 0}
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [pz, 1 - pz]

link:
  distance: distance
  attenuation: 0.21
  efficiency: 0.045
  dark_count: background / 2
  misalignment: misalignment

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: f

define:
  background: 1.7e-6
  misalignment: 0.033
  f: 1.22
  eta: 0.045 * 10^(-0.021 * distance)
  clicks: 1 - exp(-eta * mu)
  gain: background + (1 - background) * clicks
  # What one photon would give if its yield and its errors were known exactly.
  photon: (background + eta) * (1 - h((background / 2 + misalignment * eta) / (background + eta)))
  infinite_decoys: >-
    pz^2 * (exp(-mu) * (background + mu * photon) - f * gain * h((background / 2 + misalignment * clicks) / gain))

compare:
  infinite_decoys: infinite_decoys

expect:
  max: 1.01 * max(0, infinite_decoys) + 1e-9
