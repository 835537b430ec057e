name: Mode pairing
description: Two lasers without a common phase meet at a relay, and clicks are paired afterwards. The bit is which slot of a pair was lit.

parameters:
  loss_db: {default: 60, range: [20, 100], steps: 9, unit: dB}
  rounds: 1e13
  span: 2000
  mu: {default: 0.45, range: [0.2, 0.8]}
  nu: {default: 0.03, range: [0.005, 0.1]}
  p_mu: {default: 0.25, range: [0.1, 0.5]}
  p_nu: {default: 0.25, range: [0.02, 0.45]}

systems:
  A: &sender
    pulses: {mu: mu, nu: nu, o: 0}
    probabilities: [p_mu, p_nu, 1 - p_mu - p_nu]
  B: *sender
  C:
    relay: {L: plus, R: minus}
    outcomes: {L: [[L]], R: [[R]]}

pairing: {span: span}
phase_slices:
  count: 16
  announced: {A: nu+nu, B: nu+nu}

link:
  arms: {A: {loss_db: loss_db / 2}, B: {loss_db: loss_db / 2}}
  dark_count: 1e-8
  visibility: 97%

# What a log counts. Without this, every pair of labels and every slice is counted apart.
events:
  key_right: [{A: mu+o, B: o+mu}, {A: o+mu, B: mu+o}]
  key_wrong: [{A: mu+o, B: mu+o}, {A: o+mu, B: o+mu}]
  Z_mu_nu: {A: &mu [mu+o, o+mu], B: &nu [nu+o, o+nu]}
  Z_nu_mu: {A: *nu, B: *mu}
  Z_nu_nu: {A: *nu, B: *nu}
  Z_mu_0: {A: *mu, B: o+o}
  Z_0_mu: {A: o+o, B: *mu}
  Z_nu_0: {A: *nu, B: o+o}
  Z_0_nu: {A: o+o, B: *nu}
  Z_0_0: {A: o+o, B: o+o}
  X_nu_0: {A: nu+nu, B: o+o}
  X_0_nu: {A: o+o, B: nu+nu}
  X_mu_0: {A: mu+mu, B: o+o}
  X_0_mu: {A: o+o, B: mu+mu}
  X_right:
    - {A: nu+nu, B: nu+nu, slice: [15, 0, 1], C: [L+L, R+R]}
    - {A: nu+nu, B: nu+nu, slice: [7, 8, 9], C: [L+R, R+L]}
  X_wrong:
    - {A: nu+nu, B: nu+nu, slice: [15, 0, 1], C: [L+R, R+L]}
    - {A: nu+nu, B: nu+nu, slice: [7, 8, 9], C: [L+L, R+R]}

sifting:
  - {A: [mu+o, o+mu], B: [o+mu, mu+o], C: [L+L, L+R, R+L, R+R]}
key: A

error_correction:
  efficiency: 1.1

finite:
  rounds: rounds

compare:
  repeaterless_bound: -log2(1 - 10^(-loss_db / 10))

# No more than one bit for every two photons that reach the relay.
expect:
  max: mu * 10^(-loss_db / 20)
