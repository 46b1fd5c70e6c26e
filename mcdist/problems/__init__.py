"""What to compute: definitions, and the calling of a user's functions."""

from mcdist.problems.base import Definition
from mcdist.problems.events import probability
from mcdist.problems.multifidelity import Multifidelity
from mcdist.problems.multilevel import Multilevel
from mcdist.problems.problem import Problem, integral

__all__ = ["Definition", "Multifidelity", "Multilevel", "Problem", "integral", "probability"]
