import numpy as np
import pytest

from hepcluster.errors import InputError
from hepcluster.polynomial.topcoffea import record_from_topcoffea, unpacked_names


def packed(*pieces):
    return np.array([int(piece.encode().hex(), 16) for piece in pieces], np.int32)


def test_order_of_the_terms():
    table = np.arange(20, dtype=np.float32).reshape(2, 10)
    record = record_from_topcoffea(table, packed("a", "ctlT", "-i", "c"))
    stored = "sm a a__a ctlTi a__ctlTi ctlTi__ctlTi c a__c ctlTi__c c__c".split()  # noqa: SIM905
    assert record.to_list() == [dict(zip(stored, row, strict=True)) for row in table]
    assert record.fields[:4] == ["sm", "a", "ctlTi", "c"]


def test_a_name_of_three_pieces():
    assert unpacked_names(packed("cQlM", "-i33", "-x", "ctW")) == ["cQlMi33x", "ctW"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (packed("a", "b"), "need 6 terms"),
        (packed("-i"), "the end of a name"),
        (packed("a", "a"), "twice"),
        ([], "empty"),
        ([-5], "does not spell"),
        ([0], "does not spell"),
        ([97.5], "does not spell"),
    ],
)
def test_refusals(names, cause):
    with pytest.raises(InputError, match=cause):
        record_from_topcoffea(np.ones((2, 3)), names)
