"""The sample of format 3 whose steps slide."""

import json
from pathlib import Path

import lambdaplane
from lambdaplane.results.documents import as_document, read_document
from tests.stored.test_stored import holds

PLAN = Path(__file__).parent / "push-pull-3" / "plan.json"


def test_the_plan_opens_whole_and_verifies():
    plan = read_document(PLAN)
    assert plan.format == 3 and holds(as_document(plan), json.loads(PLAN.read_text()))
    assert all(step.push_pull for step in plan.steps) and lambdaplane.verify(PLAN) == []
