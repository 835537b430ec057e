systems:
  A:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.3, decoy: 0.05, vacuum: 0}
    phases: continuous
    cutoff: 4
    tolerances: {intensities: 1%}
  B:
    coherent: {H: zero, V: one, D: plus}
    intensities: {signal: 0.3, decoy: 0.05, vacuum: 0}
    phases: continuous
    cutoff: 4
    tolerances: {intensities: 2%}
  C:
    relay: {H1: [r, 0, r, 0], V1: [0, r, 0, r], H2: [r, 0, -r, 0], V2: [0, r, 0, -r]}
    outcomes: {plus: [[H1, V1], [H2, V2]], minus: [[H1, V2], [H2, V1]]}
define: {r: sqrt(0.5)}
link:
  arms: {A: {loss_db: 1, rotation: 0.05}, B: {loss_db: 2}}
  dark_count: 1e-5
sifting: [{A: [H, V], B: [V, H], C: [plus, minus]}]
key: A
