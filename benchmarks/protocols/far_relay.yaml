name: Decoy MDI with a distant relay
parameters:
  {loss_A: 30, loss_B: 26, mu_A: 0.5, mu_B: 0.2, nu_A: 0.04, nu_B: 0.02,
   dark: 1e-7, misalignment: 0, rotation: 0.05, cutoff: 7}
define: {r: 1 / sqrt(2)}
systems:
  A: &sender
    coherent: {H: zero, V: one, D: plus, A: minus}
    intensities: {signal: mu_A, decoy: nu_A, vacuum: 0}
    phases: continuous
    cutoff: cutoff
  B:
    <<: *sender
    intensities: {signal: mu_B, decoy: nu_B, vacuum: 0}
  C:
    relay: {H1: [r, 0, r, 0], V1: [0, r, 0, r], H2: [r, 0, -r, 0], V2: [0, r, 0, -r]}
    outcomes: {plus: [[H1, V1], [H2, V2]], minus: [[H1, V2], [H2, V1]]}
link:
  arms:
    A: {loss_db: loss_A, misalignment: misalignment, rotation: rotation}
    B: {loss_db: loss_B}
  dark_count: dark
sifting: [{A: [H, V], B: [V, H], C: [plus, minus]}]
key: A
error_correction: {efficiency: 1.16}
