name: Decoy MDI with N discrete phases
parameters: {N: 8}
define: {r: 1 / sqrt(2)}
systems:
  A: &sender
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: 0.4, decoy: 0.05, vacuum: 0}
    phases: N
    tagged_from: 2
  B: *sender
  C:
    relay: {H1: [r, 0, r, 0], V1: [0, r, 0, r], H2: [r, 0, -r, 0], V2: [0, r, 0, -r]}
    outcomes: {plus: [[H1, V1], [H2, V2]], minus: [[H1, V2], [H2, V1]]}
link:
  arms: {A: {loss_db: 10, rotation: asin(0.1)}, B: {loss_db: 10}}
  dark_count: 1e-7
sifting: [{A: [H, V], B: [V, H], C: [plus, minus]}]
key: A
error_correction: {efficiency: 1.16}
