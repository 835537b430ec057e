systems:
  A:
    coherent: [0.5, -0.5]
    tolerances: {intensities: 0.2%}
  B:
    heterodyne: {range: 2, sectors: 2, radius: 0.3, rings: [0.8, 1.4]}
link: {loss_db: 0.3, excess_noise: 0.002}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
