name: Phase matching with M phases and no decoys, keeping one pair of phases
parameters: {loss_db: 20, mu: 0.01, M: 8}
systems:
  A: &sender
    coherent: "[sqrt(mu) * exp(2i * pi * k / M) for k in range(M)]"
  B: *sender
  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]]}}
link:
  arms: {A: {loss_db: loss_db / 2}, B: {loss_db: loss_db / 2, phase: 0.1}}
  dark_count: 1e-8
sifting: [{A: "[0, M // 2]", B: "[0, M // 2]", C: [L, R]}]
key: A
