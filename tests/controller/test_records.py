from typing import NamedTuple

import pytest

from controller.records import wide


@wide
class Three(NamedTuple):
    a: int = 1
    b: int = 2
    c: int = 3


def test_a_wide_record_is_replaced_like_any_named_tuple():
    first = Three()
    second = first._replace(c=30, a=10)
    assert (first, second, type(second)) == ((1, 2, 3), (10, 2, 30), Three)
    with pytest.raises(ValueError, match="'d'"):
        first._replace(a=0, d=4)
