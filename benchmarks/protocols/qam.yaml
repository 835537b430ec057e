name: QAM with heterodyne detection
parameters: {side: 4, cutoff: 10, distance: 50, xi: 0.01, s: 0.35, K: 8}
define:
  axis: "[3 * (2 * n / (side - 1) - 1) for n in range(side)]"
  pts: "[x + 1j * y for x in axis for y in axis]"
  w: "[exp(-0.1 * abs(p)^2) for p in pts]"
systems:
  A: {coherent: "[s * p for p in pts]", probabilities: "[x / sum(w) for x in w]"}
  B: {heterodyne: {cutoff: cutoff, sectors: K}}
link: {distance: distance, attenuation: 0.2, excess_noise: xi}
sifting: [{A: range(side^2), B: range(K)}]
key: B
