name: Differential phase shift in blocks of three pulses
description: Each block has a random phase of its own, and gives at most one bit. An unbroken train of pulses is not covered, nor is light that reaches Bob between blocks.

parameters:
  loss_db: {default: 10, range: [0, 30], steps: 7, unit: dB}
  mu: {default: 0.05, range: [0.0001, 0.5], scale: log}
  Q: 0.01

systems:
  A:
    # A label gives the phase steps from pulse 1 to 2 and from 2 to 3: s is the same, f is flipped.
    coherent:
      ss: normalize([1, 1, 1])
      sf: normalize([1, 1, -1])
      fs: normalize([1, -1, -1])
      ff: normalize([1, -1, 1])
    intensities: {signal: mu}
    phases: continuous
    tagged_from: 3
    cutoff: 3
  B:
    # A delay of one pulse. The first and the last time slot do not interfere.
    detectors:
      - s1: proj(normalize([1, 1, 0])) / 2
        f1: proj(normalize([1, -1, 0])) / 2
        s2: proj(normalize([0, 1, 1])) / 2
        f2: proj(normalize([0, 1, -1])) / 2
        first: proj(ket(0, 3)) / 2
        last: proj(ket(2, 3)) / 2

# Stray photons spread over all three pulses, so the error rate is 3/4 of Q.
link: {loss_db: loss_db, misalignment: Q}

sifting:
  - {A: [[ss, sf], [fs, ff]], B: [s1, f1]}
  - {A: [[ss, fs], [sf, ff]], B: [s2, f2]}
key: A

# Two thirds of the light that arrives falls in the slots that interfere.
expect:
  max: 2 / 3 * mu * 10^(-loss_db / 10)
