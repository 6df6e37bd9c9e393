"""The certified bound against HiGHS, on the four Morse cases of Bandegi's thesis.

HiGHS gets the program on half the grid, with the matrix built beforehand and presolve off. It runs
as the dual simplex on the continuous case and as an interior point on four Diracs, which are its
fastest methods there, and as both on the other two.
"""

import math
import time
from unittest import mock

from measure import Row, best_time, peak_bytes

# isort: split
import numpy as np
from scipy.optimize import linprog

import isomass as im
from isomass.gallery.potentials import MORSE_CASES, morse

METHODS = {"continuous": ["highs-ds"], "four Diracs": ["highs-ipm"]}


def highs(case, n):
    """The seconds that HiGHS takes, and its value."""
    half = np.arange(n // 2 + 1)
    cosines = np.cos(2 * np.pi / n * (np.outer(half, half) % n))
    program = {"A_ub": -cosines[1:], "b_ub": np.zeros(n // 2), "A_eq": cosines[:1], "b_eq": [1]}
    cost = morse(*MORSE_CASES[case])(half / n) / 2
    times = []
    for method in METHODS.get(case, ["highs-ds", "highs-ipm"]):
        start = time.perf_counter()
        answer = linprog(cost, **program, method=method, options={"presolve": False})
        times.append(time.perf_counter() - start)
        assert answer.success, answer.message
    return min(times), answer.fun


def ours(case, shape):
    """The seconds from the function to the certificate, and the bound."""

    def solve():
        return im.ground_state(morse(*MORSE_CASES[case]), shape, tol=1e-6, recover=False)

    state = solve()
    assert state.relaxation_gap <= 1e-6 * abs(state.lower_bound)
    return best_time(solve, warm=False), state.lower_bound


def hard_discs():
    """The bound for hard discs with the crossover, against ADMM and the interior point alone."""

    def solve(n):
        start = time.process_time()
        state = im.ground_state(lambda x, y: 1.0 * (np.hypot(x, y) < 0.1), (n, n), recover=False)
        return time.process_time() - start, state

    solve(64)
    quick, state = solve(256)
    with mock.patch("isomass.interaction.crossover._due", lambda _: math.inf):
        slow, other = solve(256)
    assert abs(state.lower_bound - other.lower_bound) <= state.tolerance
    what = "ground state, hard discs on 256 x 256: time without the crossover over that with it"
    return Row(what, slow / quick, f"{slow:.3g} s and {quick:.3g} s")


def bytes_per_point(n):
    setup = "import isomass as im; from isomass.gallery.potentials import morse\n"
    setup += "im.ground_state(morse(), 1024, recover=False)"
    return peak_bytes(setup, f"im.ground_state(morse(), {n}, recover=False)") / n


def rows() -> list[Row]:
    table = []
    for case in MORSE_CASES:
        (slow, value), (quick, bound) = highs(case, 2048), ours(case, 2048)
        assert -1e-9 <= value - bound <= 1e-6 * abs(value)
        what = f"ground state, {case}, n = 2048: HiGHS's time over ours"
        table.append(Row(what, slow / quick, f"{slow:.3g} s and {quick:.3g} s"))

    unit = min(highs("continuous", 1024)[0] for _ in range(2))
    for name, shape in (("n = 65,536", 65536), ("128 x 128", (128, 128))):
        times = [ours(case, shape)[0] for case in MORSE_CASES]
        what = f"ground states, all four at {name}: our time over HiGHS's at n = 1024"
        detail = f"{' + '.join(f'{each:.2g}' for each in times)} s and {unit:.3g} s"
        table.append(Row(what, sum(times) / unit, detail))

    table.append(hard_discs())
    small, large = bytes_per_point(2**18), bytes_per_point(2**21)
    what = "ground state: memory per point at n = 2^21 over that at 2^18"
    table.append(Row(what, large / small, f"{large:.0f} and {small:.0f} bytes"))
    return table


if __name__ == "__main__":
    print(*rows(), sep="\n")
