"""Errors on one rank, which all must raise."""

import itertools
import pickle
from unittest.mock import patch

import numpy as np
from mpi.answers import part, problem, split_problem

import isomass as im


def raised(job, *arguments, **options):
    """The error's class and message. Checking it at once would leave the other ranks waiting."""
    try:
        job(*arguments, **options)
    except (Exception, KeyboardInterrupt) as error:
        return f"{type(error).__name__}: {error}"
    return "nothing"


def expect(errors):
    for text, error in errors.items():
        assert error.startswith(("InputError", "FullError")) and text in error, (text, error)


def refusals(comm):
    source, target, *_ = split_problem(comm, "tiny")
    remapper, ring = im.Remapper(source, target, comm=comm), im.Mesh.grid((3, 3), periodic=True)
    wishes = [{"method": "fvft"}, {"method": "fcr"}, {"method": "van-leer"}, {"geometry": "swept"}]
    wishes += [{"bounds": "global", "boundary": np.hypot}]
    errors = {
        f"{next(iter(wish.values()))!r} does not run under MPI": raised(
            im.Remapper, source, target, comm=comm, **wish
        )
        for wish in wishes
    }
    errors["matrix()"], errors["pickled"] = raised(remapper.matrix), raised(pickle.dumps, remapper)
    errors["periodic"] = raised(im.Remapper, ring, target, comm=comm)
    errors["target has no cells on any rank"] = raised(im.Remapper, source, None, comm=comm)
    expect(errors)


def disagreements(comm):
    source, target, ours, _ = split_problem(comm, "bodies")
    remapper, ones = im.Remapper(source, target, comm=comm), np.ones(len(ours))
    solid = im.Mesh.grid((2, 2, 2)) if comm.rank else source
    far = target.moved(target.points + 5)
    expect(
        {
            "the same options": raised(im.Remapper, source, target, comm=comm, degree=comm.rank),
            "different dimension": raised(im.Remapper, solid, target, comm=comm),
            "do not overlap": raised(im.Remapper, source, far, comm=comm),
            "stacks of one shape": raised(remapper, [ones] * (1 + comm.rank)),
            "all or none a density": raised(remapper, ones, ones if comm.rank else None),
            "cannot hold": raised(im.remap, source, target, ones, comm=comm, bounds=(2, 3)),
        }
    )


def bad_input(comm):
    source, target, ours, _ = split_problem(comm, "bodies")
    remapper, ones, odd = im.Remapper(source, target, comm=comm), np.ones(len(ours)), comm.rank == 2
    inverted = source.moved(source.points * [-1, 1]) if odd else source
    errors = {
        "on rank 2: source must be": raised(im.Remapper, 7 if odd else source, target, comm=comm),
        "on rank 2: cell 0, near": raised(im.Remapper, inverted, target, comm=comm),
        "on rank 2: values has shape": raised(remapper, ones[odd:]),
        "on rank 2: values is infinite": raised(remapper, ones * (np.inf if odd else 1)),
        "on rank 2: density is negative": raised(remapper, ones, ones * (-1 if odd else 1)),
    }
    assert (remapper(ones).values == 1).all()
    expect(errors)


def at_every_step(comm):
    """One rank fails just before its first collective step, then before its fourth, and so on."""
    from isomass.distributed.comm import MpiCommunicator

    source, target, values, density = problem("tiny")
    ours, theirs = np.arange(2)[comm.rank : comm.rank + 1], np.arange(1)[comm.rank :]
    meshes, step, errors = (part(source, ours), part(target, theirs)), MpiCommunicator._step, []
    for fatal in itertools.count(0, 3):
        steps, kind = itertools.count(), (MemoryError, KeyboardInterrupt)[fatal % 2]

        def failing(self, numbers=(), error=None, steps=steps, fatal=fatal, kind=kind):
            if comm.rank == 1 and next(steps) == fatal:
                raise kind("no luck")
            return step(self, numbers, error)

        with patch.object(MpiCommunicator, "_step", failing):
            error = raised(im.remap, *meshes, values[0, ours], density=density[ours], comm=comm)
        if error == "nothing":
            break
        errors.append((error, f"{kind.__name__}: on rank 1: no luck"))
    assert len(errors) > 15
    assert all(found == expected for found, expected in errors), errors
