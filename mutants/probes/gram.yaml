systems:
  A:
    gram: {H: [1, 0, r], V: [0, 1, r], D: [r, r, 1]}
    tolerances: {leakage: 1e-4}
  B:
    measurement: {H: proj(zero) / 2, V: proj(one) / 2, D: proj(plus) / 2, A: proj(minus) / 2}
define: {r: sqrt(0.5)}
data: gram.csv
sifting: [{A: [H, V], B: [H, V]}]
key: A
