"""How many of twenty potentials get a certified ground state. Prints the manual's table."""

import time

import measure  # noqa: F401 (It limits the threads.)

# isort: split
import numpy as np

import isomass as im
from isomass.gallery.potentials import dlvo, morse, nuclear


def radial(profile):
    return lambda *offsets: profile(np.sqrt(sum(x**2 for x in offsets)))


def core(reach):
    return radial(lambda r: 1.0 * (r < reach))


def gem(reach, power):
    """The generalised exponential model, which forms clusters for powers above 2."""
    return radial(lambda r: np.exp(-((r / reach) ** power)))


def shoulder(inner, outer, height):
    return radial(lambda r: np.where(r < inner, 1.0, height * (r < outer)))


def skew_core(x, y):
    return 1.0 * (x**2 + x * y + 2 * y**2 < 7.5)


# Name, potential, points, and the box's sides (None: the points are one apart).
CASES = [
    ("hard rods, 7.5", core(7.5), (120,), None),
    ("hard rods, 7.5, that do not fit", core(7.5), (100,), None),
    ("core 3.5 and shoulder 8.5 of 0.3", shoulder(3.5, 8.5, 0.3), (180,), None),
    ("exp(-(r / 0.1)^4)", gem(0.1, 4), (210,), (1,)),
    ("Morse, G = 2, L = 0.15", morse(2, 0.15), (256,), (1,)),
    ("Morse, G = 0.9, L = 1.5", morse(), (256,), (1,)),
    ("DLVO", dlvo(), (240,), (12,)),
    ("hard discs, 2.1", core(2.1), (20, 20), None),
    ("hard discs, 2.9", core(2.9), (36, 36), None),
    ("hard discs, 3.1", core(3.1), (30, 24), None),
    ("hard diamonds, 3.5", lambda x, y: 1.0 * (abs(x) + abs(y) < 3.5), (32, 24), None),
    ("hard ellipses, x^2 + xy + 2y^2 < 7.5", skew_core, (24, 24), None),
    ("hard discs, 0.24, in a hexagonal box", core(0.24), (32, 32), (1, 3**0.5 / 2)),
    ("exp(-(r / 0.2)^4), in a hexagonal box", gem(0.2, 4), (48, 48), (1, 3**0.5 / 2)),
    ("exp(-(r / 0.25)^8)", gem(0.25, 8), (45, 45), (1, 1)),
    ("Morse, G = 3, L = 0.2", morse(3, 0.2), (64, 64), (1, 1)),
    ("hard spheres, 1.5", core(1.5), (12, 12, 12), None),
    ("hard spheres, 2.5", core(2.5), (16, 16, 16), None),
    ("exp(-(r / 0.35)^4)", gem(0.35, 4), (16, 16, 16), (1, 1, 1)),
    ("nucleons, np", nuclear("np"), (16, 16, 16), (8, 8, 8)),
]


def main():
    print("| potential | grid | bound | energy | points | certified | seconds |")
    print("| --- " * 7 + "|")
    certified = 0
    for name, potential, shape, sides in CASES:
        start = time.process_time()
        state = im.ground_state(potential, shape, [(0, side) for side in sides or shape])
        seconds = time.process_time() - start
        certified += state.optimal
        print(
            f"| {name} | {' x '.join(map(str, shape))} | {state.lower_bound:.6g} "
            f"| {state.energy:.6g} | {np.count_nonzero(state.density)} "
            f"| {'yes' if state.optimal else 'no'} | {seconds:.1f} |"
        )
    print(f"\n{certified} of {len(CASES)} are certified.")


if __name__ == "__main__":
    main()
