systems:
  A:
    signals: {H: zero, V: one, D: plus}
    tolerances: {angle: 0.02}
  B:
    measurement: {H: proj(zero) / 2, V: proj(one) / 2, D: proj(plus) / 2, A: proj(minus) / 2}
data: gram.csv
sifting: [{A: [H, V], B: [H, V]}]
key: A
