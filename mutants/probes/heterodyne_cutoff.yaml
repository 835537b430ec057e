systems:
  A:
    coherent: "[0.6 * 1j^x for x in range(4)]"
  B:
    heterodyne: {cutoff: 6, sectors: 4, radius: 0.3, efficiency: 0.8, electronic_noise: 0.05}
link: {loss_db: 1, excess_noise: 0.005}
sifting: [{A: range(4), B: range(4)}]
key: B
error_correction: {beta: 0.95}
