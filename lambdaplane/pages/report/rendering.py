"""The templates' environment. Whatever a template prints is escaped, so users' names stay text."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lambdaplane.files.names import counted
from lambdaplane.files.writing import replacing
from lambdaplane.network.wording import block, unit_of
from lambdaplane.pages.report import wording

_PACKAGE = "lambdaplane.pages.report"
_FILTERS = (
    wording.number,
    wording.percent,
    wording.seconds,
    wording.moment,
    wording.size,
    wording.cause,
    wording.bands,
    block,
    unit_of,
    wording.clipped,
    counted,
)


@cache
def environment(*packages: str) -> Environment:
    """The report's templates, and those of any other packages."""
    made = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (*packages, _PACKAGE)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    made.filters.update({function.__name__: function for function in _FILTERS})
    return made


def asset(name: str, package: str = _PACKAGE) -> str:
    """A style sheet or script of ours."""
    return (files(package) / "templates" / name).read_text(encoding="utf-8")


def write_page(path: Path, template: str, **context: object) -> None:
    """Write a page that holds its own style and script, and forbids the browser any other."""
    style, script = asset("style.css"), "".join(map(asset, ("player.js", "report.js", "replay.js")))
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}"
    page = environment().get_template(template)
    html = page.render(context, policy=policy, style=Markup(style), script=Markup(script))
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
