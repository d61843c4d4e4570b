#!/usr/bin/env python3
"""Writes expected/: what jinja2 makes of each template and conversation, set up as Hugging Face's transformers sets it up.

Run it after changing a template or conversations.json. It needs jinja2 3.1; the tests need no Python.
"""

import json
from datetime import datetime
from pathlib import Path

from jinja2.sandbox import ImmutableSandboxedEnvironment

HERE = Path(__file__).parent
NOON = datetime(2026, 1, 15, 12)  # As in TemplateTest.


class Refusal(Exception):
    """A template's own raise_exception. Any other error is a fault in the template, and ends the script."""


def refuse(message: str) -> None:
    raise Refusal(message)


def outcome(source: str, variables: dict[str, object]) -> dict[str, str]:
    jinja = ImmutableSandboxedEnvironment(trim_blocks=True, lstrip_blocks=True, extensions=["jinja2.ext.loopcontrols"])
    jinja.filters["tojson"] = lambda value, **options: json.dumps(value, **{"ensure_ascii": False, **options})
    jinja.globals.update(raise_exception=refuse, strftime_now=NOON.strftime)
    try:
        return {"text": jinja.from_string(source).render(variables)}
    except Refusal as refusal:
        return {"raises": str(refusal)}


conversations = json.loads((HERE / "conversations.json").read_text("utf-8"))
for template in (HERE / "templates").glob("*.jinja"):
    expected = {name: outcome(template.read_text("utf-8"), variables) for name, variables in conversations.items()}
    text = json.dumps(expected, ensure_ascii=False, indent=1) + "\n"
    (HERE / "expected" / f"{template.stem}.json").write_text(text, "utf-8")
