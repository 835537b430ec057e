systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
error_correction: {errors: public}
finite: {rounds: 1e8}
