name: BB84 with discrete phase randomisation
description: Decoy-state BB84 in the phase between a signal and a reference pulse. The global phase takes only a few values.

parameters:
  phases: {default: 8, values: [4, 5, 6, 7, 8, 9, 10]}
  distance: {default: 50, range: [0, 140], steps: 15, unit: km}
  mu: {default: 0.48, range: [0.01, 1], steps: 12}
  nu: 0.05
  pz: 0.9

systems:
  A:
    coherent: {H: modes_0, V: modes_180, D: modes_90, A: modes_270}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
    intensities: {signal: mu, decoy: nu, vacuum: 0}
    phases: phases
    tagged_from: 2
  B:
    detectors: [{H: modes_0, V: modes_180}, {D: modes_90, A: modes_270}]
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
  # The amplitudes of the signal and the reference pulse, named by the phase between them.
  modes_0: normalize([1, 1])
  modes_90: normalize([1j, 1])
  modes_180: normalize([-1, 1])
  modes_270: normalize([-1j, 1])
  background: 1.7e-6
  misalignment: 0.033
  f: 1.22
  # The rate with a uniformly random phase and infinitely many decoys.
  eta: 0.045 * 10^(-0.021 * distance)
  gain: 1 - (1 - background) * exp(-eta * mu)
  error: (background / 2 + misalignment * (1 - exp(-eta * mu))) / gain
  single: (background + eta) * (1 - h((background / 2 + misalignment * eta) / (background + eta)))
  ideal: pz^2 * (exp(-mu) * (background + mu * single) - f * gain * h(error))

compare:
  infinite_decoys: ideal

# At short range, eight phases lose little more than having only two decoys does.
expect:
  min: 0.85 * ideal if phases >= 8 and distance <= 50 and 0.3 <= mu <= 0.5 and nu == 0.05 else 0
  max: 1.01 * max(0, ideal) + 1e-9
