name: BBM92 with down-conversion
description: A source of entangled pairs, halfway between two receivers. Both bases give key.

parameters:
  loss_db: {default: 30, range: [0, 70], steps: 15, unit: dB}
  pairs: {default: 0.1, range: [0.01, 0.4]}

systems:
  A: &receiver
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
  B: *receiver

link:
  pairs: pairs
  arms:
    A: {loss_db: loss_db / 2, misalignment: 1.5%}
    B: {loss_db: loss_db / 2}
  efficiency: 0.145
  dark_count: 3.01e-6

sifting:
  - {A: [H, V], B: [H, V]}
  - {A: [D, A], B: [D, A]}
key: A

error_correction:
  efficiency: 1.22

# Half of the pairs that arrive are measured in the same basis.
expect:
  max: pairs * 0.145^2 * 10^(-loss_db / 10) / 2
