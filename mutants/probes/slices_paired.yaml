systems:
  A:
    pulses: {mu: 0.3, nu: 0.01, o: 0}
    probabilities: [0.3, 0.3, 0.4]
    tolerances: {intensities: 0.001}
    cutoff: 2
  B:
    pulses: {mu: 0.35, nu: 0.01, o: 0}
    probabilities: [0.3, 0.2, 0.5]
    cutoff: 2
  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}
pairing: {span: 10}
phase_slices: {count: 8, announced: {A: nu+nu, B: nu+nu}}
link:
  arms: {A: {loss_db: 2}, B: {loss_db: 3}}
  dark_count: 1e-6
sifting: [{A: [mu+o, o+mu], B: [o+mu, mu+o], C: [L+L, L+R, R+L, R+R]}]
key: A
