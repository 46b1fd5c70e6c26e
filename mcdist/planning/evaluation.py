"""From a block of points to weighted values: the steps that every accumulator shares."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from mcdist.arrays import Draws, Floats, Mask
from mcdist.planning.batches import Block
from mcdist.planning.conditions import met_by, met_by_output
from mcdist.planning.model_runs import Called
from mcdist.planning.raw_samples import RawSamples
from mcdist.planning.responses import Response, Values, integrand
from mcdist.planning.setup import Setup
from mcdist.planning.sources import Source
from mcdist.problems.calling import Call, Noise, Rows, Samples, aligned
from mcdist.problems.conditions import OUTPUT
from mcdist.problems.outputs import Form, OutputError
from mcdist.problems.problem import Integral, Problem
from mcdist.statistics.reordering import taken
from mcdist.statistics.tally import Tally


class Evaluation(NamedTuple):
    """A block's values. They are zero where the model failed or was not to be called."""

    values: Values
    weights: Floats | None
    """Importance weights; None if all are 1."""
    failed: Mask | None
    """The samples that are left out: those that failed, and those that miss a condition."""
    controls: list[Rows]
    tally: Tally
    """The form, the failures and what rejection sampling counted."""


def halves(setup: Setup, block: Block) -> list[Block]:
    """The block, and with antithetic pairs its reflection too."""
    if not setup.method.antithetic:
        return [block]
    noise = Noise(block.noise.seed, (*block.noise.path, 0, 0, 0))
    return [block, block._replace(u=1 - block.u, noise=noise, refill=None)]


def evaluate(
    setup: Setup,
    response: Response,
    source: Source,
    block: Block,
    controlled: bool = False,
    form: Form | None = None,
    any_order: bool = False,
) -> Evaluation:
    """With `form`, the rows are in its order, so that they can be combined with others of it.

    With `any_order`, the values may lie in memory sample by sample.
    """
    counts: Counter[str] = Counter()
    draws, log_weights = source.draw(setup.laws(response.level), block, counts)
    samples = Samples(draws, block.u.shape[1], block.noise)
    wanted = _wanted(setup, samples, log_weights)
    if wanted is not None:
        samples = samples.subset(wanted, int(wanted.sum()))
    controls = [_control(setup, call, samples) for call in setup.controls] if controlled else []
    controls = [Rows(own, _scattered(rows, wanted)) for own, rows in controls]
    condition, excluded = setup.condition, None
    if condition and not (by_output := OUTPUT in condition.function.names):
        met = met_by(condition, samples)
        samples = samples.subset(met, int(met.sum()))
        excluded, wanted = _in_block(~met, wanted), _in_block(met, wanted)
    if wanted is None and (refill := block.refill) and _used_once(setup, response, block):

        def redraw() -> Draws:
            return source.draw(setup.laws(response.level), block._replace(u=refill()), Counter())[0]

        samples = Samples(draws, samples.size, block.noise, redraw, any_order)
    recalling = block.runs and block.runs.next_turn(setup, block.u.shape[1], wanted)
    values = response(recalling or setup, samples) if samples.size else _nothing(response.width)
    if condition and by_output:
        met = met_by_output(condition, samples, values.form, values.raw, setup.problem.outputs)
        excluded = _in_block(~met, wanted)
    if form and values.form and (order := form.order_of(values.form)) is not None:
        channels = taken(values.channels, order, axis=1)
        values = Values(form, channels, taken(values.observed, order), taken(values.raw, order))
    for index, rows in enumerate(controls):
        if values.form is not None and rows.form not in (None, Form(), values.form):
            controls[index] = _in_model_order(f"controls[{index}]", rows, values.form)
    tally: Tally = dict(counts)
    if wanted is not None:
        values = Values(
            values.form,
            _scattered(values.channels, wanted),
            _scattered(values.observed, wanted),
            _scattered(values.raw, wanted, np.nan),
        )
    weights = None if log_weights is None else np.exp(log_weights)
    if block.kept is not None:
        raw = _raw_samples(block, draws, values, weights)
        raw = raw._replace(design=_design_columns(setup, source, len(raw.weight), counts, excluded))
        if recalling and (response.calls > 1 or not isinstance(setup.problem, Problem)):
            block.kept.extend(_by_call(raw, response, recalling.called, wanted))
        else:
            block.kept.append(raw)
    failed: Any = None
    if setup.options.skip and not np.isfinite(values.channels).all():
        failed = ~np.isfinite(values.channels).all(axis=(0, 1))
        tally["failures"] = int(failed.sum())
    if excluded is not None:
        tally["excluded"] = int(excluded.sum())
        failed = excluded if failed is None else failed | excluded
    if failed is not None:
        values = values._replace(
            channels=np.where(failed, 0.0, values.channels),
            observed=np.where(failed, 0.0, values.observed),
        )
    if values.form is not None:
        tally["form"] = values.form
    return Evaluation(values, weights, failed, controls, tally)


def evaluate_halves(
    setup: Setup, response: Response, source: Source, block: Block, controlled: bool = False
) -> list[Evaluation]:
    """Of each of the `halves`, with their rows in one order."""
    first, *rest = halves(setup, block)
    done = evaluate(setup, response, source, first, controlled)
    form = done.values.form
    return [done, *(evaluate(setup, response, source, each, controlled, form) for each in rest)]


def _used_once(setup: Setup, response: Response, block: Block) -> bool:
    """Whether nothing needs the draws after one call of the model, so that they need no copy."""
    return response.calls == 1 and block.kept is None and not isinstance(setup.problem, Integral)


def _wanted(setup: Setup, samples: Samples, log_weights: Floats | None) -> Mask | None:
    """Which samples lie inside the inputs' support and the region; None if all do."""
    if log_weights is None and setup.region is None:
        return None
    wanted = np.full(samples.size, True) if log_weights is None else log_weights > -np.inf
    if setup.region is not None and wanted.any():
        form, inside = setup.region(samples.subset(wanted, int(wanted.sum())))
        if form != Form() or not np.isin(inside, (0, 1)).all():
            raise OutputError(
                "the region must return True or False for each point, as in (x**2).sum(axis=1) < 1."
            )
        wanted[wanted] = inside[0] == 1
    return None if wanted.all() else wanted


def _control(setup: Setup, call: Call, samples: Samples) -> Rows:
    form, values = call(samples) if samples.size else Rows(None, np.empty((1, 0)))
    return Rows(form, integrand(setup, values, samples))


def _in_model_order(role: str, rows: Rows, form: Form) -> Rows:
    try:
        return Rows(form, aligned([Rows(form, rows.values), rows])[1][1])
    except OutputError:
        raise OutputError(
            f"{role} returned {rows.form} for each sample, but the model returned {form}. "
            "A control returns one number, or the same form as the model."
        ) from None


def _nothing(width: int) -> Values:
    return Values(None, np.empty((width, 1, 0)), np.empty((1, 0)), np.empty((1, 0)))


def _scattered(values: Floats, wanted: Mask | None, elsewhere: float = 0.0) -> Floats:
    if wanted is None:
        return values
    full = np.full((*values.shape[:-1], wanted.size), elsewhere)
    full[..., wanted] = values
    return full


def _in_block(chosen: Mask, wanted: Mask | None) -> Mask:
    return _scattered(chosen.astype(float), wanted) > 0


def _raw_samples(block: Block, draws: Draws, values: Values, weights: Floats | None) -> RawSamples:
    groups = (block.first_group + np.arange(len(block.counts))).repeat(block.counts)
    weights = np.ones(len(groups)) if weights is None else weights
    return RawSamples(draws, values.form, values.raw, weights, groups)


def _design_columns(
    setup: Setup, source: Source, size: int, counts: Counter[str], excluded: Mask | None
) -> Draws:
    columns: Draws = {} if excluded is None else {"excluded": excluded}
    if setup.method.moment_matching:
        move = 0.0 if setup.method.sampler.independent else getattr(source, "move", 0.0)
        columns["moved"] = np.full(size, counts["reflected"] / size + move)
    return columns


def _by_call(
    raw: RawSamples, response: Response, called: list[Called], wanted: Mask | None
) -> list[RawSamples]:
    """The samples once for each model or level. Where none was called, its label is -1."""
    nothing = Called(-1, -1, Rows(None, np.empty((1, 0))))
    parts = []
    for model, level, (form, output) in called or [nothing] * response.calls:
        name, label = ("model", model) if response.level is None else ("level", level)
        output = _scattered(output, wanted, np.nan)
        labels = {name: np.full(len(raw.weight), label)}
        parts.append(raw._replace(form=form, output=output.copy(), labels=labels))
    return parts
