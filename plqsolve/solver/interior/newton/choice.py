"""Choose the Newton system by its cost, counted in the multiply-adds of a dense Gram matrix."""

import numpy as np

from plqsolve.operators import Sparse
from plqsolve.solver.form.scaling import Units
from plqsolve.solver.form.standard import StandardForm
from plqsolve.solver.interior.newton.augmented import DENSE_RESCUE, is_separable
from plqsolve.solver.interior.newton.base import NewtonSystem
from plqsolve.solver.interior.newton.dense import DenseSystem
from plqsolve.solver.interior.newton.sparse import SparseSystem
from plqsolve.solver.interior.newton.woodbury import WoodburySystem


def choose_system(problem: StandardForm, units: Units, name: str = "auto") -> NewtonSystem:
    """Return the system of that name, or the cheapest for ``"auto"``."""
    name = _cheapest(problem) if name == "auto" else name
    if name == "woodbury":
        if problem.hessian is not None or all(map(is_separable, problem.blocks)):
            raise ValueError(
                'newton="woodbury" needs a term that couples the variables, and no general PLQ '
                "with a quadratic part"
            )
        return WoodburySystem(problem, units)
    return SparseSystem(problem, units) if name == "sparse" else DenseSystem(problem, units)


def _cheapest(problem: StandardForm) -> str:
    n = problem.size
    if n <= 100:  # everything is cheap, and the dense system is the most accurate
        return "dense"
    operators = [block.operator for block in problem.blocks if not is_separable(block)]
    m = sum(operator.shape[0] for operator in operators)
    equalities = sum(block.operator.shape[0] for block in problem.blocks if block.equality)
    stored = sum(operator._stored for operator in operators)
    grams = sum(min(op._gram_cost, 0.5 * op.shape[0] * n**2) for op in operators)
    costs = {"dense": grams + n**3 / 3 + equalities * n * (n + equalities)}
    # With no penalty on the variables themselves, the Woodbury form squares the conditioning of K.
    penalised = any(is_separable(block) and not block.constrains for block in problem.blocks)
    if 0 < 1.5 * m < n and problem.hessian is None and (penalised or n > DENSE_RESCUE):
        costs["woodbury"] = min(0.5 * m**2 * n, 60.0 * stored**2 / n) + m**3 / 3 + 300.0 * stored
    if stored <= 0.2 * m * n or equalities > n / 4:
        pairs = sum(
            float((np.diff(op.tosparse().indptr).astype(float) ** 2).sum())
            if isinstance(op, Sparse)
            else op._stored * n
            for op in operators
        )
        fills_in = n <= 2500 and not equalities and pairs > 0.1 * n**2
        if not fills_in:
            costs["sparse"] = 3e7 + 5000.0 * (stored + m + n)
    return min(costs, key=costs.__getitem__)
