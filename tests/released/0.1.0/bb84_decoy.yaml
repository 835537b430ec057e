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
  # The textbook estimates, which only compare and expect use.
  eta: 0.045 * 10^(-0.021 * distance)
  means: [mu, nu]
  gains: [1 - (1 - background) * exp(-eta * x) for x in means]
  errors: [background / 2 + misalignment * (1 - exp(-eta * x)) for x in means]
  vacuum_less_leak: exp(-mu) * background - f * gains[0] * h(errors[0] / gains[0])
  true_yield: background + eta
  true_error: (background / 2 + misalignment * eta) / true_yield
  least_yield: >-
    (gains[1] * exp(nu) * mu^2 - gains[0] * exp(mu) * nu^2 - (mu^2 - nu^2) * background)
    / (mu * nu * (mu - nu))
  most_error: min(1 / 2, (errors[1] * exp(nu) - background / 2) / (least_yield * nu))
  two_decoys: >-
    pz^2 * (mu * exp(-mu) * least_yield * (1 - h(most_error)) + vacuum_less_leak)
    if 0 < nu < mu and least_yield > 0 else 0
  infinite_decoys: pz^2 * (mu * exp(-mu) * true_yield * (1 - h(true_error)) + vacuum_less_leak)

compare:
  infinite_decoys: infinite_decoys

expect:
  min: 0.99 * two_decoys - 1e-9
  max: 1.01 * max(0, infinite_decoys) + 1e-9
