name: Three-party key from GHZ states
description: Alice shares one key with Bob and Charlie. All three are honest and measure qubits, so loss, several photons and secret sharing are not covered.

parameters:
  p: {default: 0.05, range: [0, 0.3], steps: 16, label: Depolarising probability}
  pz: {default: 0.9, range: [0.5, 0.99]}

define:
  ghz: (ket(0, 8) + ket(7, 8)) / sqrt(2)

systems:
  A: &party
    measurement:
      H: pz * proj(zero)
      V: pz * proj(one)
      D: (1 - pz) * proj(plus)
      A: (1 - pz) * proj(minus)
  B: *party
  C: *party

state: (1 - p) * proj(ghz) + p * eye(8) / 8

sifting:
  - {A: [H, V], B: [H, V], C: [H, V]}
key: A

# Each pair's error rate in Z is p / 2, and so is that of the parity in X.
expect:
  key_rate: max(0, pz^3 * (1 - 2 * h(p / 2)))
