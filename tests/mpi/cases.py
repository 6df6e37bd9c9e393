"""The cases of the MPI jobs. Each runs on all ranks, and checks only after its last exchange."""

from functools import partial

from mpi import answers, commands, failures, sphere


def cases_for(ranks):
    """Each case by its name. The first problem meets every split on any number of ranks.
    The others take the splits in turn, on one rank, on two, and on three or four."""
    cases, splits = {}, list(answers.SPLITS)
    for k, name in enumerate(answers.PROBLEMS):
        if k > 1 and ranks == 3 + k % 2:
            continue
        for split in splits if k == 0 else [splits[(k + ranks) % 3]]:
            cases[f"{name}, {split}"] = partial(answers.serial_answer, name, split)
    others = [answers.threads, failures.refusals]
    if ranks == 1:
        others += [commands.prepare]
    if ranks == 2:
        others += [commands.refusals, commands.grid, failures.disagreements, failures.at_every_step]
        others += [answers.hanging_halo]
    if ranks == 3:
        others += [commands.whole_or_nothing, commands.pieces, sphere.grids_and_polygons]
        others += [sphere.command]
    if ranks == 4:
        others += [answers.shares, commands.pieces, failures.bad_input]
    return cases | {f"{case.__module__.split('.')[1]}: {case.__name__}": case for case in others}
