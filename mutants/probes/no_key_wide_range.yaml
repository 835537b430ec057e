systems:
  A:
    coherent: [0.5, -0.5]
  B:
    heterodyne: {range: 30, sectors: 2}
link: {loss_db: 0.3, excess_noise: 0.002}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
