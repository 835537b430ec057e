name: MDI with decoy states
description: Two lasers send BB84 pulses to an untrusted relay, a beam splitter with a polarising one behind each port.

parameters:
  loss_db: {default: 20, range: [0, 60], steps: 13, unit: dB}
  mu: {default: 0.4, range: [0.1, 0.8]}

define:
  r: 1 / sqrt(2)

systems:
  A: &sender
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: mu, decoy: 0.05, vacuum: 0}
    phases: continuous
  B: *sender
  C:
    relay:
      H1: [r, 0, r, 0]
      V1: [0, r, 0, r]
      H2: [r, 0, -r, 0]
      V2: [0, r, 0, -r]
    outcomes:
      plus: [[H1, V1], [H2, V2]]
      minus: [[H1, V2], [H2, V1]]

link:
  arms:
    A: {loss_db: loss_db / 2, rotation: asin(0.1)}
    B: {loss_db: loss_db / 2}
  dark_count: 1e-7

sifting:
  - {A: [H, V], B: [V, H], C: [plus, minus]}
key: A

error_correction:
  efficiency: 1.16

# Key needs one photon from each side, both in Z and of different polarisations.
expect:
  max: (mu * exp(-mu))^2 * 10^(-loss_db / 10) / 8
