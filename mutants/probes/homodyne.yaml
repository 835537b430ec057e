systems:
  A:
    coherent: {q+: 0.4, q-: -0.4, p+: 0.4j, p-: -0.4j}
  B:
    homodyne: {cutoff: 5, threshold: 0.3}
    probabilities: {q: 0.7, p: 0.3}
link: {loss_db: 1, excess_noise: 0.005}
sifting: [{A: [q+, q-], B: [q+, q-]}]
key: B
