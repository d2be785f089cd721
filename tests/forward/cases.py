"""Cases that the tests and the benchmark share."""

import numpy as np

from mfemt_lab.forward import Loop, Sphere


def random_sphere(seed):
    """A sphere of 2 to 100 mm, and two loops of any pose from 0.05 to 5 radii off its surface."""
    random = np.random.default_rng(seed)
    radius = 0.002 * 50 ** random.random()
    sphere = Sphere(random.normal(0, 0.03, 3), radius, 0.1)
    loops = []
    while len(loops) < 2:
        centre = sphere.centre + random.normal(0, radius * random.uniform(0.5, 2), 3)
        loop = Loop(centre, random.normal(size=3), radius * 0.05 * 40 ** random.random())
        if 1.05 < np.linalg.norm(loop.wire(720) - sphere.centre, axis=1).min() / radius < 6:
            loops.append(loop)
    return sphere, *loops
