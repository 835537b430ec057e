name: BB84 with noisy preprocessing
description: Alice flips each key bit with probability q. That costs Eve more than it costs Bob.

parameters:
  Q: {default: 0.11, range: [0, 0.125], steps: 26, label: Error rate}
  q: {default: 0.2, range: [0, 0.49], steps: 50}

systems: {A: 2, B: 2}

define:
  error_rate: Q * (1 - q) + (1 - Q) * q
  # What the flips hide from an Eve who causes phase errors at the rate Q.
  hidden: h((1 - sqrt(max(0, 1 - 16 * q * (1 - q) * Q * (1 - Q)))) / 2)

key_map:
  - (1 - q) * A(0) + q * A(1)
  - q * A(0) + (1 - q) * A(1)

constraints:
  E_Z:
    operator: (1 - A(Z) * B(Z)) / 2
    value: Q
  E_X:
    operator: (1 - A(X) * B(X)) / 2
    value: Q

error_correction:
  error_rate: error_rate

compare:
  without_flips: 1 - 2 * h(Q)

expect:
  key_rate: max(0, 1 - h(Q) + hidden - h(error_rate))
