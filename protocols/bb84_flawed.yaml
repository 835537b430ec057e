name: BB84 with a flawed source
description: Alice's modulator overshoots, so the signal meant for the Bloch angle a is sent at a (1 + delta / pi).

parameters:
  delta: {default: 0.126, range: [0, 0.6], steps: 13, unit: rad, label: Modulation error}
  loss_db: {default: 20, range: [0, 60], steps: 13, unit: dB}
  Q: {default: 0.02, range: [0, 0.12], steps: 13, label: Error rate}

define:
  gain: 1 + delta / pi
  eta: 10^(-loss_db / 10)
  # The signals span a plane of the Bloch sphere, so the statistics fix the phase error rate
  # whatever the loss. The uncertainty relation then gives the least rate under expect.
  bit_error: Q + (1 - 2 * Q) * sin(delta / 2)^2 / 2
  phase_error: Q + (1 - 2 * Q) * sin(delta / 4)^2

systems:
  A:
    signals:
      H: zero
      V: bloch(gain * pi)
      D: bloch(gain * pi / 2)
      A: bloch(gain * 3 * pi / 2)
  B:
    measurement:
      H: proj(pad(zero, 3)) / 2
      V: proj(pad(one, 3)) / 2
      D: proj(pad(plus, 3)) / 2
      A: proj(pad(minus, 3)) / 2
      none: ket(2, 3)

channel:
  - depolarizing(2 * Q)
  - loss(eta)

sifting:
  - {A: [H, V], B: [H, V]}
key: A

compare:
  flawless: eta / 4 * (1 - 2 * h(Q))

expect:
  min: eta / 4 * (1 - h(phase_error) - h(bit_error)) * (1 - 1e-6) - 1e-12
  max: eta / 4 * max(0, 1 - h(Q))
