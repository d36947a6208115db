"""The story of a demand, plan or fault, from a result folder."""

from pathlib import Path

from lambdaplane.pages.explain.explanation import Explanation
from lambdaplane.pages.explain.records import Records
from lambdaplane.pages.explain.story import Story
from lambdaplane.pages.report.results import Run

__all__ = ["Explanation", "explain"]


def explain(folder: Path, name: str, *, messages: bool = False) -> Explanation:
    """Explain the origin that a user names. With `messages`, its story leaves no event out."""
    records = Records(Run(folder))
    origin = records.find(name)
    story = Story(records, origin, messages=messages)
    return Explanation(
        origin.kind,
        origin.id,
        tuple(records.outline(origin, story.cut_times, told=story.told)),
        tuple(story.lines),
        tuple(story.full_links),
        records.cost(origin),
        tuple(records.limits(origin, told=story.told)),
    )
