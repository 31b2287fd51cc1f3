"""No page has a fault that axe-core counts as serious."""

import pytest


def test_the_check_finds_a_fault(page, service, axe):
    page.goto(f"{service.url}/jobs")
    axe()
    page.evaluate("document.querySelector('main').append(document.createElement('button'))")
    with pytest.raises(AssertionError, match="button-name"):
        axe()
