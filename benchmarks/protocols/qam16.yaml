name: 16-QAM with heterodyne detection
parameters: {cutoff: 10, distance: 50, xi: 0.01, s: 0.35, K: 8}
define:
  pts: "[x + 1j * y for x in [-3, -1, 1, 3] for y in [-3, -1, 1, 3]]"
  w: "[exp(-0.1 * abs(p)^2) for p in pts]"
systems:
  A: {coherent: "[s * p for p in pts]", probabilities: "[x / sum(w) for x in w]"}
  B: {heterodyne: {cutoff: cutoff, sectors: K}}
link: {distance: distance, attenuation: 0.2, excess_noise: xi}
sifting: [{A: range(16), B: range(K)}]
key: B
