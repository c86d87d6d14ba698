"""The examples in the docstrings of core's entry points."""

import doctest

import pytest

from core import backdoor, bounds, estimate, inference, plan, policies


@pytest.mark.parametrize("module", [backdoor, policies, bounds, estimate, plan, inference])
def test_the_example_gives_what_it_shows(module):
    failed, attempted = doctest.testmod(module)
    assert attempted
    assert not failed
