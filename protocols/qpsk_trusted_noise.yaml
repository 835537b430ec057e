name: QPSK with trusted noise
description: Heterodyne detection whose loss and electronic noise are calibrated, and a code that keeps the share beta of the mutual information.

parameters:
  distance: {default: 50, range: [10, 100], steps: 10, unit: km}
  xi: {default: 0.01, range: [0, 0.04], steps: 9, label: Excess noise}
  alpha: {default: 0.7, range: [0.3, 1], steps: 15}
  beta: 0.95
  cutoff: {default: 7, values: [4, 6, 8, 10, 12]}

systems:
  A:
    coherent: [alpha * 1j^x for x in range(4)]
  B:
    heterodyne: {cutoff: cutoff, sectors: 4, efficiency: 0.719, electronic_noise: 0.01}

link: {distance: distance, attenuation: 0.2, excess_noise: xi}

sifting:
  - {A: range(4), B: range(4)}
key: B

error_correction:
  beta: beta

# The capacity of the link for heterodyne detection.
expect:
  max: log2(1 + 0.719 * 10^(-0.02 * distance) * alpha^2)
