name: Finite-size QPSK
description: >
  Four coherent states, and a heterodyne receiver of bounded range. The key is secure against
  coherent attacks, with no assumed photon cut-off.

parameters:
  distance: {default: 20, range: [0, 80], steps: 9, unit: km}
  rounds: {default: 1e11, range: [1e8, 1e13], steps: 6, scale: log, label: Signals sent}
  alpha: {default: 0.7, range: [0.3, 1.5]}
  xi: 0.01
  eta: 1
  nu: 0

systems:
  A:
    coherent: [alpha * 1j^x for x in range(4)]
  B:
    heterodyne:
      range: 3
      sectors: 4
      rings: [0.5, 1, 1.5, 2, 2.5]
      efficiency: eta
      electronic_noise: nu

link:
  distance: distance
  attenuation: 0.2
  excess_noise: xi

sifting:
  - {A: [0, 1, 2, 3], B: [0, 1, 2, 3]}
key: B

error_correction:
  beta: 0.95

finite:
  rounds: rounds
  test: 10%

# The capacity of the link for heterodyne detection.
expect:
  max: log2(1 + eta * 10^(-0.02 * distance) * alpha^2)
