name: Finite-size BB84 with decoy states
description: Laser pulses at three intensities, of which two give key. The key is secure against coherent attacks.

parameters:
  loss_db: {default: 20, range: [0, 50], steps: 11, unit: dB}
  rounds: {default: 1e8, range: [1e6, 1e12], steps: 7, scale: log, label: Signals sent}
  mu: {default: 0.68, range: [0.3, 1]}
  nu: {default: 0.265, range: [0.02, 0.3]}
  p_mu: {default: 0.242, range: [0.05, 0.98]}
  p_nu: {default: 0.536, range: [0.01, 0.7]}
  pz: {default: 0.766, range: [0.5, 0.99]}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
    intensities: {signal: mu, decoy: nu, vacuum: 0}
    intensity_probabilities: [p_mu, p_nu, 1 - p_mu - p_nu]
    key_intensities: [signal, decoy]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [pz, 1 - pz]

link:
  loss_db: loss_db
  dark_count: 6e-7
  misalignment: 0.5%

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction:
  efficiency: 1.16

finite:
  rounds: rounds

# No key comes from a pulse of several photons.
expect:
  max: pz^2 * (exp(-1) * 10^(-loss_db / 10) + 1.2e-6)
