systems:
  A:
    coherent: {0: 0.07, 1: -0.07}
    decoys: {weak: 0.05, vacuum: 0}
    cutoff: 3
    tolerances: {intensities: 6%}
  B:
    coherent: {0: 0.07, 1: -0.07}
    decoys: {weak: 0.05, vacuum: 0}
    cutoff: 3
    tolerances: {intensities: 6%}
  C:
    relay: {L: [r, r], R: [r, -r]}
    outcomes: {L: [[L]], R: [[R]]}
define: {r: sqrt(0.5)}
link:
  arms: {A: {loss_db: 1, phase: 0.05}, B: {loss_db: 2}}
  dark_count: 1e-5
sifting: [{A: [0, 1], B: [0, 1], C: [L, R]}]
key: A
