"""The least that a QICS user must write for BB84. Its whole process is timed against ours."""

import numpy as np
import qics

bit_error = np.diag([0.0, 1, 1, 0])
phase_error = (np.eye(4) - np.fliplr(np.eye(4))) / 2
rows = [np.append(0, operator) for operator in (np.eye(4), bit_error, phase_error)]
model = qics.Model(
    c=np.eye(17, 1),
    A=np.array(rows),
    b=np.array([[1], [0.05], [0.05]]),
    cones=[qics.cones.QuantKeyDist(4, 2)],
)
print(qics.Solver(model, verbose=0).solve()["d_obj"] / np.log(2))
