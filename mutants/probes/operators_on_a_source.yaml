systems:
  A:
    signals: [bloch(0.7), bloch(-0.7)]
    probabilities: [0.4, 0.6]
  B:
    dimension: 2
channel: [depolarizing(0.005)]
postselect: B(sqrt((proj(perp(bloch(0.7))) + proj(perp(bloch(-0.7)))) / 2))
key_map: [A(0), A(1)]
constraints:
  - {operator: "[A(j) * B(P) for j in range(2) for P in [X, Z]]"}
  - {operator: A(X) * B(Z)}
error_correction: {error_rate: 0.01}
