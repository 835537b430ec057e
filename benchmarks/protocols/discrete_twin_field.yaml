name: Twin-field with N discrete phases
parameters:
  loss_db: {default: 40, range: [0, 120], steps: 7, unit: dB}
  mu: {default: 0.05, range: [0.005, 0.3]}
  nu: 0.01
  N: 4
  decoys: 1
  pd: 1e-8
  V: 0.98
define:
  t: 10^(-loss_db / 20)
  ring: "[(-1)^(j % 2) * exp(2j * pi * (j // 2) / N) for j in range(N)]"
  amps: "[*[sqrt(mu) * r for r in ring], *[sqrt(nu) * r for r in ring if decoys >= 2], *[0 for r in [1] if decoys >= 1]]"
  n: len(amps)
  dark_L: "[[(1 - pd) * exp(-t * (abs(a)^2 + abs(b)^2 + 2 * V * re(a * conj(b))) / 2) for b in amps] for a in amps]"
  dark_R: "[[(1 - pd) * exp(-t * (abs(a)^2 + abs(b)^2 - 2 * V * re(a * conj(b))) / 2) for b in amps] for a in amps]"
  pL: "[[(1 - dark_L[j][k]) * dark_R[j][k] for k in range(n)] for j in range(n)]"
  pR: "[[(1 - dark_R[j][k]) * dark_L[j][k] for k in range(n)] for j in range(n)]"
systems:
  A: {coherent: amps}
  B: {coherent: amps}
  M: {outcomes: [L, R, fail]}
constraints:
  left:
    operator: "[A(j) * B(k) * M('L') for j in range(n) for k in range(n)]"
    value: "[pL[j][k] / n^2 for j in range(n) for k in range(n)]"
  right:
    operator: "[A(j) * B(k) * M('R') for j in range(n) for k in range(n)]"
    value: "[pR[j][k] / n^2 for j in range(n) for k in range(n)]"
sifting: [{A: [0, 1], B: [0, 1], M: [L, R]}]
key: A
