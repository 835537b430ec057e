"""All that passes from protocols to solvers and proofs, and the sparse arrays that hold it."""

from qkdrate.problem.entries import Array
from qkdrate.problem.problem import Marginal, Operators, Problem, real_if_exact

__all__ = ["Array", "Marginal", "Operators", "Problem", "real_if_exact"]
