"""The 128-atom lens beside NGSolve, two threads beside one, and the commands that should answer at once."""

import numpy as np
from peers import ngsolve_field
from scenes import CONFIGS, command, design_step, lens, random_design, relative, report, run_command, side_by_side

from metadesign.design.objective import Objective
from metadesign.threads import Workers, serial_blas

STEPS = 10  # of ours in each turn, so that every turn lasts long enough to time


def repeated(job):
    return lambda: [job() for _ in range(STEPS)]


problem = lens()
parameters = random_design(problem, np.random.default_rng(0))
layout, on_plane = problem.layout.moved(parameters), 1320 + 1j * np.linspace(-46464, 46464, 1001)
forward = Objective(problem, Workers(2))(parameters).cases[0].forward
grid = (np.linspace(-2000, 30000, 1000) + 1j * np.linspace(-48000, 48000, 1000)[:, None]).ravel()


def field_map():
    with serial_blas():
        return forward.electric(grid)


def two_threads_of_blas(threads: int):
    """What the machine itself gains from a second thread."""
    matrix, workers = np.ones((200, 200), complex), Workers(threads)
    return lambda: workers.map(lambda _: (matrix @ matrix)[0, 0], range(600))


times = side_by_side(
    {
        "ngsolve": lambda: ngsolve_field(layout, on_plane),
        "theta": repeated(design_step(problem, 2)),
        "five": repeated(design_step(problem, 2, five=True)),
        "five, one thread": repeated(design_step(problem, 1, five=True)),
        "map": field_map,
        "blas": two_threads_of_blas(2),
        "blas, one thread": two_threads_of_blas(1),
    },
    rounds=5,
)
error = relative(ngsolve_field(layout, on_plane), forward.electric(on_plane)[:, :2])
print(f"NGSolve, order 4, one forward solve: {times['ngsolve']:.2f} s, error {error:.1e}")
for name, label, target in (("theta", "θ free", 60), ("five", "five parameters free", 6)):
    report(
        f"cost and gradient, {label} ({times[name] / STEPS:.3f} s): times faster",
        STEPS * times["ngsolve"] / times[name],
        least=target,
    )
report(f"a million-point map ({times['map']:.2f} s), in NGSolve solves", times["map"] / times["ngsolve"], most=2)
report("two threads against one, five parameters", times["five, one thread"] / times["five"], least=1.6)
print(f"  plain matrix products gain {times['blas, one thread'] / times['blas']:.2f} on this machine")
for arguments in (["--help"], ["validate", CONFIGS / "focus3.yaml"]):
    report(
        f"{arguments[0]}: seconds", np.median([command("-m", "metadesign", *arguments)[0] for _ in range(5)]), most=1
    )
taken, peak, _ = run_command("optimize", "focus3.yaml")
report("the whole focus3 command: seconds", taken, most=60)
report("the whole focus3 command: GB", peak / 1e9, most=2)
