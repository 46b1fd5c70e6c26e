"""From the unit cube to a model's arguments."""

from mcdist.inputs.box import Box
from mcdist.inputs.conditional import Conditional
from mcdist.inputs.iid import IID
from mcdist.inputs.joint import Inputs
from mcdist.inputs.laws import is_law
from mcdist.inputs.normal import normal_quantile

__all__ = ["IID", "Box", "Conditional", "Inputs", "is_law", "normal_quantile"]
