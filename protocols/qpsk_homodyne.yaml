name: QPSK with homodyne detection
description: Two of the coherent states lie along q, and give key from the sign of q. The other two only test.

parameters:
  distance: {default: 50, range: [10, 100], steps: 10, unit: km}
  xi: {default: 0.01, range: [0, 0.04], steps: 9, label: Excess noise}
  alpha: {default: 0.45, range: [0.3, 0.7], steps: 9}
  threshold: {default: 0, range: [0, 1], steps: 11}
  cutoff: {default: 7, values: [4, 6, 8, 10, 12]}

systems:
  A:
    coherent: {q+: alpha, q-: -alpha, p+: 1j * alpha, p-: -1j * alpha}
    probabilities: [0.45, 0.45, 0.05, 0.05]
  B:
    homodyne: {cutoff: cutoff, threshold: threshold}
    probabilities: {q: 0.9, p: 0.1}

link: {distance: distance, attenuation: 0.2, excess_noise: xi}

sifting:
  - {A: [q+, q-], B: [q+, q-]}
key: B

# The capacity of the link for homodyne detection, in the rounds that both choose q.
expect:
  max: 0.81 * log2(1 + 4 * 10^(-0.02 * distance) * alpha^2) / 2
