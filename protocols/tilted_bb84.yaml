name: BB84 with a tilted basis
description: The test basis W is turned by theta from X towards Z. `used` counts the correlations kept.

parameters:
  theta: {default: pi / 6, range: [0, 4 * pi / 9], steps: 17, unit: rad, label: Tilt of the test basis}
  Q: 0.01
  used: {default: 4, values: [1, 2, 3, 4]}

systems: {A: 2, B: 2}

define:
  W: cos(theta) * X + sin(theta) * Z
  uncertainty_relation: -log2((1 + abs(sin(theta))) / 2) - 2 * h(Q)
  bb84: max(0, 1 - 2 * h(Q))

key_map: [A(0), A(1)]

constraints:
  WW:
    operator: A(W) * B(W)
    value: 1 - 2 * Q
  ZZ:
    operator: A(Z) * B(Z)
    value: 1 - 2 * Q
    when: used >= 2
  ZW:
    operator: A(Z) * B(W)
    value: sin(theta) * (1 - 2 * Q)
    when: used >= 3
  WZ:
    operator: A(W) * B(Z)
    value: sin(theta) * (1 - 2 * Q)
    when: used >= 4

error_correction:
  error_rate: Q

compare:
  uncertainty_relation: uncertainty_relation

# All four correlations together fix the error rate in X, unless W is nearly Z.
expect:
  min: (bb84 if used >= 4 and abs(cos(theta)) > 0.1 else uncertainty_relation) - 1e-7
  max: bb84 + 1e-12
