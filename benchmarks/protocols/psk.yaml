name: M-PSK with heterodyne detection
parameters:
  M: 8
  cutoff: 10
  distance: {default: 50, range: [0, 200], steps: 5, unit: km}
  xi: 0.01
  alpha: {default: 0.9, range: [0.5, 1.3]}
  f: 1
systems:
  A: {coherent: "[alpha * exp(2j * pi * x / M) for x in range(M)]"}
  B: {heterodyne: {cutoff: cutoff, sectors: M}}
link: {distance: distance, attenuation: 0.2, excess_noise: xi}
sifting: [{A: range(M), B: range(M)}]
key: B
error_correction: {efficiency: f}
