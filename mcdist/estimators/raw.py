"""The samples themselves, for those who keep them."""

from typing import NamedTuple

import numpy as np

from mcdist.arrays import Draws, Floats, Ints
from mcdist.estimators.batches import Batch, Purpose
from mcdist.problems.calling import Rows, aligned
from mcdist.problems.outputs import Form


class RawSamples(NamedTuple):
    inputs: Draws
    form: Form | None
    output: Floats
    """`(outputs, samples)`; NaN where the model failed or was not called."""
    weight: Floats
    """What a sample counts for in the estimate, relative to plain sampling."""
    replicate: Ints
    """Within one block, the group."""
    pilot: bool = False

    @property
    def numbers(self) -> int:
        return self.output.size + sum(x.size for x in self.inputs.values())


def gathered(blocks: list[RawSamples], batch: Batch) -> RawSamples:
    """The blocks of one batch, joined."""
    form, outputs = aligned([Rows(block.form, block.output) for block in blocks])
    weight = np.concatenate([block.weight for block in blocks])
    groups = np.concatenate([block.replicate for block in blocks])
    group_weights = getattr(batch.probe, "group_weights", None)
    return RawSamples(
        {
            name: np.concatenate([block.inputs[name] for block in blocks])
            for name in blocks[0].inputs
        },
        form,
        np.concatenate(outputs, axis=1),
        weight if group_weights is None else weight * group_weights[groups],
        groups // (len(batch.layout.runs) // batch.replicates),
        batch.stream[0] != Purpose.ESTIMATE,
    )
