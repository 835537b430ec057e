systems:
  A:
    pulses: {on: 0.2, off: 0, weak: 0.03}
    probabilities: [0.1, 0.6, 0.3]
    tolerances: {intensities: 0.01}
    cutoff: 3
  B:
    pulses: {on: 0.25, off: 0, weak: 0.04}
    probabilities: [0.1, 0.7, 0.2]
  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}
phase_slices: {count: 8, announced: {A: weak, B: weak}}
link:
  arms: {A: {loss_db: 2}, B: {loss_db: 3}}
  dark_count: 1e-5
sifting: [{A: [on, off], B: [off, on], C: [L, R]}]
key: A
