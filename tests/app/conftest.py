import functools
import os

import pytest

from tests.app import browser as driving


@pytest.fixture(scope="package")
def browser():
    if not driving.CHROMIUM:
        reason = "there is no `chromium` on the PATH, and ECOAGENTS_CHROMIUM is not set"
        (pytest.fail if os.environ.get("ECOAGENTS_REQUIRE_BROWSER") else pytest.skip)(reason)
    with driving.chromium() as started:
        yield started


@pytest.fixture
def visit_at(browser):
    """Open a page as a new visitor, who must meet no console error and no outside request."""
    visitors = []

    def visit(address, path="", **options):
        visitors.append(driving.Visitor(browser, address, path, **options))
        return visitors[-1]

    yield visit
    for visitor in visitors:
        visitor.leave()
    assert [problem for visitor in visitors for problem in visitor.problems] == []


@pytest.fixture(scope="package")
def address(browser):
    with driving.server() as started:
        yield started


@pytest.fixture
def visit(visit_at, address):
    """The same, at the app's own server."""
    return functools.partial(visit_at, address)
