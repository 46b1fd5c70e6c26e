"""Ready models and problems, each with its exact answer.

`oscillator` and `oscillator_exact` are models. The other names are functions that return a
problem, whose parameters `with_params` or a study can change.
"""

from mcdist.models.diffusion import random_diffusion
from mcdist.models.integrals import disk_area, keister, ln2, peak, x_sin_x
from mcdist.models.options import european_option
from mcdist.models.oscillators.closed_form import oscillator_exact
from mcdist.models.oscillators.problems import (
    oscillator_damping,
    oscillator_fidelities,
    oscillator_frequency,
    oscillator_levels,
)
from mcdist.models.oscillators.solver import oscillator
from mcdist.models.rare_events import four_branch, normal_sum
from mcdist.models.sensitivity import ishigami, ishigami_fidelities

__all__ = [
    "disk_area",
    "european_option",
    "four_branch",
    "ishigami",
    "ishigami_fidelities",
    "keister",
    "ln2",
    "normal_sum",
    "oscillator",
    "oscillator_damping",
    "oscillator_exact",
    "oscillator_fidelities",
    "oscillator_frequency",
    "oscillator_levels",
    "peak",
    "random_diffusion",
    "x_sin_x",
]
