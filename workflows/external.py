"""An external program as the model: awk integrates a falling body, from an input file."""

import numpy as np
from scipy import integrate, stats

import mcdist as mc

# Midpoint steps for v' = 9.81 - drag v^2. It prints the speed at the end.
SOLVER = """
{ value[$1] = $3 }
END {
    h = value["duration"] / 1000
    for (step = 0; step < 1000; step++) {
        middle = v + h / 2 * (9.81 - value["drag"] * v * v)
        v += h * (9.81 - value["drag"] * middle * middle)
    }
    printf "%.17g\\n", v
}
"""

solver = mc.Command(
    ["awk", "-f", "solver.awk", "case.txt"],
    templates={"solver.awk": SOLVER, "case.txt": "drag = {drag}\nduration = {duration}\n"},
    timeout=10,
)


def exact_speed(duration):
    def speed(drag):
        return np.sqrt(9.81 / drag) * np.tanh(np.sqrt(9.81 * drag) * duration)

    return integrate.quad(speed, 0.1, 0.3)[0] / 0.2


problem = mc.Problem(solver, {"drag": stats.uniform(0.1, 0.2)}, exact=exact_speed)
study = mc.Study(problem, "sobol", n=[64], seeds=2, params={"duration": [0.5, 2.0]})
