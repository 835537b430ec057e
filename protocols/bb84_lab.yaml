name: BB84 from counts
description: Single-photon BB84 analysed from a table of counts. The counts are simulated, not measured.

parameters:
  failure: {default: 1e-10, range: [1e-20, 1e-2], steps: 10, scale: log, label: Failure probability}
  f: 1.16

systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
  B:
    measurement:
      H: proj(pad(zero, 3)) / 2
      V: proj(pad(one, 3)) / 2
      D: proj(pad(plus, 3)) / 2
      A: proj(pad(minus, 3)) / 2
      none: ket(2, 3)

data:
  file: bb84_lab.csv
  failure_probability: failure

sifting:
  - {A: [H, V], B: [H, V]}
  - {A: [D, A], B: [D, A]}
key: A

error_correction:
  efficiency: f

define:
  # The counts were drawn for 10 dB of loss and an error rate of 2%. Remove this and expect
  # when you put in your own.
  simulated_rate: max(0, 0.05 * (1 - (1 + f) * h(0.02)))

expect:
  min: simulated_rate - 1e-3
  max: simulated_rate + 1e-4
