name: Decoy BB84 from a summary
description: Detections and errors by basis and intensity, as papers publish them. The counts are simulated, not measured.

parameters:
  systematic: {default: 0, range: [0, 0.05], steps: 6, label: Systematic margin}

systems:
  A:
    coherent: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.45, 0.45, 0.05, 0.05]
    intensities: {signal: 0.5, decoy: 0.1, vacuum: 0}
    intensity_probabilities: [0.8, 0.15, 0.05]
    phases: continuous
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [0.9, 0.1]

bases: {Z: [H, V], X: [D, A]}
data: {file: bb84_summary.csv, rounds: 1e11, systematic: systematic}

sifting:
  - {A: [H, V], B: [H, V]}
key: A

error_correction: {efficiency: 1.16}

# Remove this when you put in your own counts.
expect: {min: 1.5e-3, max: 2.7e-3}
