systems:
  A:
    dimension: 2
  B:
    dimension: 2
key_map: [A(0), A(1)]
constraints:
  - {operator: (1 - A(Z) * B(Z)) / 2, value: 0.02}
  - {operator: (1 - A(X) * B(X)) / 2, max: 0.03}
error_correction: {error_rate: 0.02, efficiency: 1.1}
