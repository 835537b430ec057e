name: Mutually unbiased bases
description: Qudits of dimension d measured in n bases. Any d serves for n = 2; more bases need a prime power.

parameters:
  d: {default: 5, values: [2, 3, 5, 7], label: Dimension}
  n: {default: 2, values: [2, 3, 4, 5, 6], label: Number of bases}
  Q: {default: 0.05, range: [0, 0.27], steps: 28, label: Error rate}

systems: {A: d, B: d}

define:
  errors: [1 - sum(A(v) * B(conj(v)) for v in mub(d, k)) for k in range(n)]
  # The closed forms for two bases, and for all d + 1.
  two_bases: log2(d) - 2 * (h(Q) + Q * log2(d - 1))
  noise: min(1, Q * (d + 1) / d)
  all_bases: log2(d) - h(noise) - noise * log2(d^2 - 1)

key_map: [A(j) for j in range(d)]

constraints:
  key_basis:
    operator: errors[0]
    value: Q
  other_bases:
    operator: sum(errors[1:]) / (n - 1)
    value: Q

error_correction:
  error_rate: Q

expect:
  min: (all_bases if n == d + 1 else two_bases) - 1e-7 if Q <= 1 - 1 / d else 0
  max: max(0, two_bases if n == 2 else all_bases) + 1e-12 if Q <= 1 - 1 / d else log2(d)
