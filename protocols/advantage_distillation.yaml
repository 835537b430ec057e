name: Six-state with advantage distillation
description: Rounds are paired at random. Alice announces the pair's parity; Bob keeps it if his agrees. Bits per pair.

parameters:
  Q: {default: 0.14, range: [0, 0.2], steps: 21, label: Error rate}

systems: {A1: 2, B1: 2, A2: 2, B2: 2}

define:
  paulis: [eye(2), X, Y, Z]
  signs: [1, 1 - 2 * Q, 2 * Q - 1, 1 - 2 * Q]
  remaining_error: Q^2 / (Q^2 + (1 - Q)^2)
  # A pair without a bit error has a phase error if just one of its rounds has.
  phase_error: Q * (2 - 3 * Q) / (2 * (1 - Q)^2) if Q <= 2 / 3 else 0
  secret: (1 - remaining_error) * (1 - h(phase_error))

constraints:
  correlations:
    operator: [A1(P) * B1(P) * A2(R) * B2(R) for P in paulis for R in paulis]
    value: [s * t for s in signs for t in signs]

announcements:
  - postselect: (1 + A1(Z) * A2(Z)) * (1 + B1(Z) * B2(Z)) / 4
    key_map: [A1(0), A1(1)]
    error_correction: {error_rate: remaining_error}
    pass_probability: (Q^2 + (1 - Q)^2) / 2
  - postselect: (1 - A1(Z) * A2(Z)) * (1 - B1(Z) * B2(Z)) / 4
    key_map: [A1(0), A1(1)]
    error_correction: {error_rate: remaining_error}
    pass_probability: (Q^2 + (1 - Q)^2) / 2

expect:
  key_rate: max(0, (Q^2 + (1 - Q)^2) * (secret - h(remaining_error)))
