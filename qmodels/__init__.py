"""Queueing models and Markov chain solvers that give the right answer or a clear error.

The names listed here and in `qmodels.replication` are public. Every other module is private.
"""

from qmodels.chain import Chain
from qmodels.errors import ConvergenceError, SizeLimitError
from qmodels.models.overflow.early import EarlyOverflowNetwork
from qmodels.models.overflow.law import OverflowDistribution
from qmodels.models.overflow.network import OverflowNetwork
from qmodels.models.overflow.paper import OverflowIteration, ReducedSystem
from qmodels.models.vacation.boundary_value import BoundaryValueSolution, BoundaryValueSystem
from qmodels.models.vacation.queue import VacationDistribution, VacationQueue, VacationTrajectory
from qmodels.results import Distribution, Trajectory

__all__ = [
    "BoundaryValueSolution",
    "BoundaryValueSystem",
    "Chain",
    "ConvergenceError",
    "Distribution",
    "EarlyOverflowNetwork",
    "OverflowDistribution",
    "OverflowIteration",
    "OverflowNetwork",
    "ReducedSystem",
    "SizeLimitError",
    "Trajectory",
    "VacationDistribution",
    "VacationQueue",
    "VacationTrajectory",
]
