systems:
  A:
    coherent: [0.5, -0.5]
  B:
    heterodyne: {cutoff: 12, sectors: 2, radius: 0.3, rings: [0.8, 1.4]}
data: cutoff_samples.csv
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
