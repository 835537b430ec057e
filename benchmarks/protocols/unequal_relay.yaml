name: Twin field with unequal detectors at the relay
parameters: {left: 0.73, right: 0.77, cutoff: 4}
systems:
  A: &sender
    coherent: {0: sqrt(0.015), 1: -sqrt(0.015)}
    decoys: {strong: 0.1, weak: 0.015, faint: 0.0002}
    probabilities: [0.4995, 0.4995, 0.001/3, 0.001/3, 0.001/3]
    cutoff: cutoff
  B: *sender
  C:
    relay: {L: sqrt(left) * plus, R: sqrt(right) * minus}
    outcomes: {L: [[L]], R: [[R]]}
link:
  arms: {A: {loss_db: 34.216}, B: {loss_db: 34.334}}
  dark_count: 2.8e-8
sifting: [{A: [0, 1], B: [0, 1], C: [L, R]}]
key: A
