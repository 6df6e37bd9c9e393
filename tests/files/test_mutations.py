"""A damaged file is read or refused, and never ends in another exception. `make fuzz` goes on."""

import random

import pytest
from files.specimens import PARSERS, is_read, mutated, specimens


@pytest.mark.parametrize("parser", PARSERS)
def test_damaged_files_are_read_or_refused(parser, tmp_path):
    whole, dice = specimens(parser, tmp_path), random.Random(0)
    assert all(is_read(parser, tmp_path, contents) for contents in whole)
    read = [is_read(parser, tmp_path, mutated(dice.choice(whole), dice)) for _ in range(400)]
    assert 20 < sum(read) < 380
