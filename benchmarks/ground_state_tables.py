"""The numerical studies of Bandegi, "Convex relaxations of a continuum aggregation model, and their
efficient numerical solution" (2019), as Markdown tables.

    python benchmarks/ground_state_tables.py [STUDY ...]

The studies are cases, conditioning, products, centring and refinement.
"""

import sys

import measure  # noqa: F401 (holds BLAS to one thread)

# isort: split
import numpy as np

import isomass as im
from isomass.gallery.potentials import MORSE_CASES, morse
from isomass.interaction.orbits import Orbits
from isomass.interaction.relaxation import Relaxation
from isomass.interaction.thesis import ThesisMethod

PRINTED = {  # The condition numbers in the thesis, up to n = 8192.
    "5.1": [3.73, 5.47, 7.87, 11.22, 15.94, 22.58, 31.97, 45.23, 63.98, 90.445, 127.99, 181.03],
    "5.2": [2.41, 3.73, 5.47, 7.87, 11.22, 15.94, 22.58, 31.97, 45.23, 63.98, 90.45, 127.99],
    "5.3": [2.41, 3.73, 5.47, 7.87, 11.22, 15.94, 22.58, 31.97, 45.23, 63.98, 90.50],
    "5.4": [3.13, 3.90, 4.48, 4.86, 5.09, 5.21, 5.28, 5.31, 5.33, 5.34, 5.34],
}


def show(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def cases():
    states = {name: im.ground_state(morse(*pair), 256) for name, pair in MORSE_CASES.items()}
    rows = (
        (name, MORSE_CASES[name], f"{state.lower_bound:.9f}", "yes" if state.optimal else "no")
        for name, state in states.items()
    )
    show("The four cases, on 256 points", ["case", "(G, L)", "lower bound", "gap closed"], rows)


def singular_values(case, n, mixing=None):
    """The extremes for the columns of A where the computed ground state's z is positive.

    The spatial columns are first multiplied by `mixing`. The modal ones are orthonormal, so all but
    a few combinations of them have the singular value 1, and a QR factor stands for the rest.
    """
    state = im.ground_state(morse(*MORSE_CASES[case]), n, tol=1e-8)
    assert state.optimal
    power = np.abs(np.fft.fft(state.density)) ** 2
    points, modes = np.flatnonzero(np.fft.ifft(power).real > 1e-3), np.flatnonzero(power > 1e-3)[1:]
    mixing = np.eye(points.size) if mixing is None else np.array(mixing)
    block = np.exp(-2j * np.pi * np.outer(modes, points) / n) / np.sqrt(n) @ mixing
    r = np.linalg.qr(block, mode="r")
    gram = np.block([[mixing.T @ mixing, r.conj().T], [r, np.eye(len(r))]])
    least, *_, most = np.sqrt(np.linalg.eigvalsh(gram))
    return f"{most / least:.2f}", f"{most:.3f}", f"{least:.4f}"


def conditioning():
    header = ["n", "thesis", "condition", "greatest", "least"]
    doubled = [[1, 0, 0], [0, 2, 0], [0, 0, 1], [0, 0, 0]]
    summed = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 1, 0]]
    for table, case, mixing, note in (
        ("5.1", "one Dirac", None, ""),
        ("5.2", "two Diracs", None, ""),
        ("5.3", "four Diracs", None, ""),
        ("5.4", "four Diracs", doubled, ", one column of the mirror pair doubled"),
        ("5.4", "four Diracs", summed, ", the mirror pair summed as in (5.40)"),
    ):
        sizes = 2 ** np.arange(14 - len(PRINTED[table]), 14)
        rows = (
            (n, f"{printed:.2f}", *singular_values(case, int(n), mixing))
            for n, printed in zip(sizes, PRINTED[table], strict=True)
        )
        show(f"Table {table}: {case}{note}", header, rows)


def cost(case, n, preconditioner, centring):
    """Products (and Newton steps) under the thesis's rule: the mean of z * s, and the greatest
    error in f against a reference, both below 1e-2. Like the thesis, it leaves w unscaled."""
    reference = im.ground_state(morse(*MORSE_CASES[case]), n, tol=1e-9, recover=False)
    orbits = Orbits((n,), [])
    method = ThesisMethod(Relaxation(reference.potential, orbits), preconditioner, centring)
    for steps, iterate in enumerate(method.iterates(), 1):
        error = np.abs(orbits.unfold(iterate.x) - n * reference.autocorrelation).max()
        if max(error, method.surrogate_gap) < 1e-2:
            return f"{method.products:,} ({steps})"
    return "stalls"


def products():
    names = ["none", "P2", "P3", "P1"]
    rows = (
        (case, n, *(cost(case, n, name, 80) for name in names))
        for case in MORSE_CASES
        for n in (16, 64, 256)
    )
    show("Products (and Newton steps)", ["case", "n", *names], rows)


def centring():
    names = ["none", "P2", "P1"]
    rows = (
        (mu, *(cost("continuous", 256, name, mu) for name in names))
        for mu in (1.5, 3, 10, 30, 80, 300)
    )
    show("Products (and Newton steps) against the centring parameter", ["centring", *names], rows)


def refinement():
    sizes = [2**power for power in range(5, 14)]
    f = {
        n: n * im.ground_state(morse(), n, tol=1e-10, recover=False).autocorrelation for n in sizes
    }
    changes = {n: np.abs(f[2 * n][::2] - f[n]).max() for n in sizes[:-1]}
    rows = ((n, f"{change:.2e}", f"{n * change:.1f}") for n, change in changes.items())
    show("Mesh refinement", ["n", "G_n", "n G_n"], rows)
    slope = np.polyfit(np.log(list(changes)), np.log(list(changes.values())), 1)[0]
    print(f"\nFitted order: {-slope:.2f}")


if __name__ == "__main__":
    studies = {f.__name__: f for f in (cases, conditioning, products, centring, refinement)}
    if not set(sys.argv[1:]) <= set(studies):
        sys.exit(__doc__)
    for name in sys.argv[1:] or studies:
        studies[name]()
