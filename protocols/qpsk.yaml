name: QPSK with heterodyne detection
description: Four coherent states over fibre. Bob's quadrant is the key (reverse reconciliation).

parameters:
  cutoff: {default: 7, values: [4, 6, 8, 10, 12]}
  distance: {default: 60, range: [10, 150], steps: 15, unit: km}
  xi: {default: 0.01, range: [0.005, 0.06], steps: 12, label: Excess noise}
  alpha: {default: 0.7, range: [0.3, 1], steps: 15}

define:
  eta: 10^(-0.02 * distance)

systems:
  A:
    coherent: [alpha * 1j^x for x in range(4)]
  B:
    heterodyne: {cutoff: cutoff, sectors: 4}

link:
  distance: distance
  attenuation: 0.2
  excess_noise: xi

sifting:
  - {A: [0, 1, 2, 3], B: [0, 1, 2, 3]}
key: B

# The least rate only guards against losing the key where the noise is low. The greatest is the
# capacity of the link for heterodyne detection.
expect:
  min: 1e-3 if xi <= 0.01 and distance <= 60 and 0.6 <= alpha <= 0.8 else 0
  max: log2(1 + eta * alpha^2)
