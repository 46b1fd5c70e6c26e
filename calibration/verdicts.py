"""Whether intervals cover, and standard errors match the true spread, within sampling error."""

from typing import NamedTuple

import numpy as np
from scipy import stats

SEEDS = 400
FALSE_ALARM = 0.01 / 600
"""For one comparison, so that a right program passes all of them 99 times in 100."""


class Verdict(NamedTuple):
    coverage: float
    ratio: float
    """The root-mean-square standard error, over the root-mean-square error."""
    covers: bool
    matches: bool

    @property
    def passed(self):
        return self.covers and self.matches

    def __str__(self):
        return f"{self.coverage:.1%}, {self.ratio:.2f}"


def judge(errors, stderrs, covered, least_coverage=0.92):
    seeds = len(errors)
    covers = np.sum(covered) >= stats.binom.ppf(FALSE_ALARM, seeds, least_coverage)
    ratio = np.sqrt(np.mean(stderrs**2) / np.mean(errors**2))
    noise = np.hypot(stats.variation(errors**2), stats.variation(stderrs**2)) / (2 * np.sqrt(seeds))
    slack = np.exp(stats.norm.isf(FALSE_ALARM) * noise)
    return Verdict(np.mean(covered), ratio, covers, 0.8 / slack <= ratio <= 1.2 * slack)


def judge_cells(ds, least_coverage=0.92):
    """The seeds of one method and target."""
    ds = ds.squeeze()
    covered = (ds.ci_low <= ds.exact) & (ds.exact <= ds.ci_high)
    return judge((ds.value - ds.exact).values, ds.stderr.values, covered.values, least_coverage)


def judge_normal(errors, stderrs):
    """Where only a standard error is reported."""
    return judge(errors, stderrs, np.abs(errors) <= stats.norm.ppf(0.975) * stderrs)


def table(title, headings, rows):
    print(f"\n{title}\n")
    for row in [headings, ["---"] * len(headings), *rows]:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def checks(title, rows):
    """Rows of (what, measured, required, whether it holds). Returns the failures."""
    rows = list(rows)
    table(title, ["check", "measured", "required"], [row[:3] for row in rows])
    return [
        f"{what}: {measured}, but {required}" for what, measured, required, ok in rows if not ok
    ]
