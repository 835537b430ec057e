name: Decoy BB84 with a Trojan horse
description: Eve shines light into the phase modulator. It comes back with the signal's phase, and with the mean photon number mu_out.

parameters:
  mu_out: {default: 1e-4, range: [1e-8, 1e-2], steps: 7, scale: log, label: Photons returned to Eve}
  loss_db: {default: 10, range: [0, 40], steps: 9, unit: dB}
  mu: {default: 0.5, range: [0.2, 1]}

systems:
  A:
    coherent: {D: plus, A: minus, R: plus_i, L: minus_i}
    intensities: {signal: mu, decoy: 0.1, vacuum: 0}
    phases: continuous
    side_channel: "[normalize(coherent(sqrt(mu_out) * x, 12)) for x in [1, -1, 1j, -1j]]"
  B:
    detectors: [{D: plus, A: minus}, {R: plus_i, L: minus_i}]

link: {loss_db: loss_db, misalignment: 1%, dark_count: 1e-6}

sifting:
  - {A: [D, A], B: [D, A]}
  - {A: [R, L], B: [R, L]}
key: A

error_correction:
  efficiency: 1.1

# Only pulses of one photon that arrives, and dark counts, can give key.
expect:
  max: (mu * exp(-mu) * 10^(-loss_db / 10) + 2e-6) / 2
