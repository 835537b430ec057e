name: Overlapping bases in d dimensions, with a finite key
parameters: {d: 4, v: 0.9, pz: 0.9, N: 1e9}
define:
  even: "[normalize(ket(j, d) + s * ket(j + 1, d)) for j in range(0, d - 1, 2) for s in [1, -1]]"
  odd: "[ket(0, d), ket(d - 1, d), *[normalize(ket(j, d) + s * ket(j + 1, d)) for j in range(1, d - 1, 2) for s in [1, -1]]]"
systems:
  A: &measured
    measurement: "[*[pz * proj(ket(j, d)) for j in range(d)], *[(1 - pz) / 2 * proj(k) for k in [*even, *odd]]]"
  B: *measured
state: v * proj(bell(d)) + (1 - v) * eye(d^2) / d^2
sifting: [{A: range(d), B: range(d)}]
key: A
finite: {rounds: N}
