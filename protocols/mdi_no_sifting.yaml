name: MDI BB84 without sifting
description: As MDI BB84, but no basis is announced. Alice's bit is the key in both bases.

parameters:
  Q: {default: 0.05, range: [0, 0.12], steps: 25, label: Error rate}
  pz: {default: 0.99, range: [0.5, 0.999]}

define:
  weights: [pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]
  paulis: [eye(2), Z, X, X * Z]
  bell_states: [kron(eye(2), P) * bell(2) for P in paulis]
  # Bob does not learn Alice's basis, so rounds in the other one look like noise to him.
  cost: pz * h(pz * Q + (1 - pz) / 2) + (1 - pz) * h((1 - pz) * Q + pz / 2)

systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: weights
  B:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: weights
  M:
    outcomes: [phi+, phi-, psi+, psi-]

channel:
  - parallel(depolarizing(2 * Q), eye(2))
  - measure(bell_states)

sifting:
  - A: [[H, D], [V, A]]
    B: [H, V, D, A]
    M: [phi+, phi-, psi+, psi-]
key: A

compare:
  bb84: 1 - 2 * h(Q)

# Even if Eve learnt Alice's basis, she would know at most h(Q) bits of each key bit.
expect:
  min: 1 - h(Q) - cost - 1e-7
  max: max(0, 1 - cost)
