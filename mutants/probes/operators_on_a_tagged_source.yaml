systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.1}
    phases: continuous
    cutoff: 2
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 3, misalignment: 1%}
constraints: [{operator: "A(pad(X, 3))", max: 0.61}]
postselect: (A('H') + A('V')) * sqrt(B('H') + B('V'))
key_map: [A('H'), 1 - A('H')]
error_correction: {error_rate: 0.01}
