"""Speed and accuracy of the forward model: `python -m tests.benchmarks.forward`.

It prints the figures of docs/forward-model.md, and exits with 1 if one misses its target.
"""

import resource
import sys
import time

import numpy as np

from mfemt_lab import forward, phantoms
from tests.forward.cases import random_sphere

FINE = 0.0016  # m, for more than 80,000 elements
SPHERES = 40


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def difference(values, finer):
    """In per cent of the RMS over channels, at the worst frequency."""
    return 100 * np.max(np.linalg.norm(values - finer, axis=1) / np.linalg.norm(finer, axis=1))


def figures():
    """Each figure's name, its value, and the range of its target, if it has one."""
    head = phantoms.head()
    strokes = {k: phantoms.head([phantoms.Lesion(k, (0.02, 0.01, 0))]) for k in phantoms.KINDS}

    fine, seconds = timed(lambda: forward.Model(head, cell=FINE))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    yield "Fine head: elements", fine.elements, (80_000, np.inf)
    yield "Fine head: seconds", seconds, (0, 20)
    yield "Fine head: peak GB", peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), (0, 2)

    model, seconds = timed(lambda: forward.Model(head))
    yield "Default head: elements", model.elements, None
    yield "Default head: seconds", seconds, None
    yield "Default head against the fine one, %", difference(model.ratio, fine.ratio), (0, 0.02)
    for kind, stroke in strokes.items():
        _, seconds = timed(lambda stroke=stroke: forward.simulate(stroke, snr=30))
        yield f"New {kind} lesion: seconds", seconds, None
        _, seconds = timed(lambda stroke=stroke: forward.simulate(stroke, snr=20))
        yield "  another SNR: seconds", seconds, (0, 0.1)
        own = forward.Model(stroke).ratio - model.ratio
        finer = forward.Model(stroke, cell=FINE).ratio - fine.ratio
        yield "  its signal against the fine grid's, %", difference(own, finer), None

    layered = phantoms.head(layered=True)
    first, second = (forward.Model(layered, cell=cell).ratio for cell in (None, 0.0025))
    yield "Layered head against 2.5 mm cells, %", difference(first, second), None

    errors = [
        100 * abs(forward.impedance_change(*case) / forward.sphere_impedance(*case) - 1)
        for case in map(random_sphere, range(SPHERES))
    ]
    yield f"{SPHERES} random spheres: median error, %", np.median(errors), None
    yield f"{SPHERES} random spheres: worst error, %", max(errors), (0, 1)


def main():
    missed = False
    for name, value, target in figures():
        met = target is None or target[0] <= value <= target[1]
        missed |= not met
        note = "" if target is None else f"  target {target[0]:g} to {target[1]:g}"
        shown = f"{value:,}" if isinstance(value, int) else f"{value:.3g}"
        print(f"{name:45}{shown:>10}{note}{'' if met else '  MISSED'}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
