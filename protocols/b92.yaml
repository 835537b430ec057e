name: B92
description: Two signals, theta apart on the Bloch sphere. The channel replaces the qubit by noise with probability p.

parameters:
  theta: {default: pi / 2, range: [pi / 18, 17 * pi / 18], steps: 33, unit: rad, label: Angle between the signals}
  p: {default: 0.01, range: [0, 0.1], steps: 21, label: Depolarising probability}

define:
  phi0: bloch(theta / 2)
  phi1: bloch(-theta / 2)
  wrong: p / 2
  right: p / 2 + (1 - p) * sin(theta / 2)^2

systems:
  A:
    signals: [phi0, phi1]
  B: 2

postselect: B(sqrt((proj(perp(phi0)) + proj(perp(phi1))) / 2))

key_map: [A(0), A(1)]

constraints:
  error:
    operator: A(0) * B(perp(phi0)) + A(1) * B(perp(phi1))
    value: wrong
  success:
    operator: A(0) * B(perp(phi1)) + A(1) * B(perp(phi0))
    value: right

error_correction:
  error_rate: wrong / (wrong + right)

# Without noise every kept bit is secret. No key exceeds what Bob learns of Alice's bit.
expect:
  min: right / 2 - 1e-6 if p == 0 else 0
  max: (wrong + right) / 2 * (1 - h(wrong / (wrong + right)))
