import pytest
from mpi.cases import cases_for


@pytest.mark.xdist_group("mpi")
@pytest.mark.parametrize(("ranks", "case"), [(n, c) for n in (1, 2, 3, 4) for c in cases_for(n)])
def test_case(outcomes, ranks, case):
    fault = outcomes(ranks)[case]
    assert not fault, fault
