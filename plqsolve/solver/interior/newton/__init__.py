"""The linear system of an iteration, in three forms behind one interface."""

from plqsolve.solver.interior.newton.base import NewtonSystem as NewtonSystem
from plqsolve.solver.interior.newton.choice import choose_system as choose_system
