name: Two coherent states and a bounded range
systems:
  A: {coherent: [0.2, -0.2]}
  B: {heterodyne: {range: 1, sectors: 2}}
link: {loss_db: 1}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
