name: One pass of a satellite
description: Decoy BB84 from a low orbit, at 100 MHz. The pass is one block, less the rows near the horizon, whose errors cost more than they bring.

parameters:
  worst: {default: 28, range: [20, 34], steps: 15, unit: dB, label: Highest loss used}
  sky: {default: 4e-6, range: [1e-7, 2e-5], steps: 9, scale: log, label: Background clicks}
  mu: {default: 0.7, range: [0.3, 1]}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.4, 0.4, 0.1, 0.1]
    intensities: {signal: mu, decoy: 0.2, vacuum: 0}
    intensity_probabilities: [0.65, 0.25, 0.1]
    key_intensities: [signal, decoy]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [0.8, 0.2]

link:
  # A row for every 5 s above 10°, of a circular orbit at 500 km that rises to 60°, over an Earth at
  # rest. A Gaussian beam that spreads by 10 µrad meets a telescope of 1 m, through air that passes
  # 80% at the zenith.
  profile: {file: satellite_pass.csv, loss_db: Loss (dB), rounds: 5e8, max_loss_db: worst}
  loss_db: 10         # pointing, optics and detectors
  dark_count: sky
  misalignment: 1%

sifting:
  - {A: [H, V], B: [H, V]}
key: A
error_correction:
  efficiency: 1.16

finite:
  epsilon: 1e-10

expect:
  # No more than the single photons that arrive in Z, even at the top of the pass.
  max: 0.64 * (exp(-1) * 10^(-2.9) + 2 * sky)
