"""Writes run-file.md from the run file's own definition: `python -m docs.write_keys`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipeline.inputs import RunFile

Schema = dict[str, Any]

PAGE = Path(__file__).with_name("run-file.md")
_OPENING = """# The run file

Every key, with its default. Rates are decimals a year. [inputs.md](inputs.md) covers `--set`, paths and the files
that keys name, and [methods.md](methods.md) what the terms mean. `gmxb schema` prints the same as a JSON Schema.

<!-- Written by `python -m docs.write_keys`; edit the keys' docstrings, not this page. -->
"""


def _alternatives(key: Schema, suffix: str = "") -> Iterator[tuple[Schema, str]]:
    """Each form that a key may take, and what its own keys' paths end in."""
    yield key, suffix
    for each in (*key.get("anyOf", ()), *key.get("oneOf", ())):
        yield from _alternatives(each, suffix)
    for each in (
        key.get("additionalProperties"),
        key.get("items"),
        *key.get("patternProperties", {}).values(),
    ):
        if isinstance(each, dict):
            yield from _alternatives(each, f"{suffix}.*")


def page() -> str:
    schema = RunFile.model_json_schema()
    lines, sections, headings = [_OPENING], [("Top level", "", schema)], {}
    for heading, path, section in sections:  # breadth first, so that a section has its shortest path
        lines += [f"## {heading}", "", "| key | default | meaning |", "|---|---|---|"]
        for name, key in section["properties"].items():
            forms = list(_alternatives(key))
            links, choices = [], [each for form, _ in forms for each in form.get("enum", ())]
            for form, suffix in forms:
                if defined := form.get("$ref", "").rpartition("/")[2]:
                    inner, where = schema["$defs"][defined], f"{path}{name}{suffix}"
                    model = inner["properties"].get("model", {}).get("const")
                    if defined not in headings:
                        title = f"{where} with model {model}" if model else where
                        headings[defined] = title + " inline" * any(title == each for each, *_ in sections)
                        sections.append((headings[defined], f"{where}.", inner))
                    anchor = "".join(
                        c for c in headings[defined].replace(" ", "-") if c.isalnum() or c in "-_"
                    )
                    links.append(f"[{model or 'keys'}](#{anchor})")
            meaning = " ".join(key.get("description", "").split())
            meaning += f" One of {', '.join(f'`{each}`' for each in choices)}." * bool(choices)
            default = key.get("default")
            shown = "" if default is None or isinstance(default, dict) else f"`{json.dumps(default)}`"
            shown = "required" if name in section.get("required", ()) else shown.replace('"', "")
            if name != "model":
                lines.append(f"| `{name}` | {shown} | {' '.join([meaning, ', '.join(links)]).strip()} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
