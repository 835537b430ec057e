systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}}
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    choice: passive
    afterpulse: 2%
    dead_time: 1
link: {loss_db: 10, misalignment: 1%}
sifting: [{A: [H, V], B: [H, V]}]
key: A
finite: {rounds: 1e9}
