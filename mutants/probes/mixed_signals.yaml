systems:
  A: {signals: {H: "0.99 * proj(zero) + 0.01 * proj(one)", V: one, D: plus, A: minus}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
