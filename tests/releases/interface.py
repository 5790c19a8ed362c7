"""Prints what programs may rely on, a line for each thing, for whichever gmxb Python finds.

Usage: interface.py PREFECT.yaml RESULTS...
"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args

import pyarrow.parquet as pq
import typer
import yaml


def commands():
    from flows.cli import app

    top = typer.main.get_command(app)
    for name, command in {"gmxb": top, **top.commands}.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            kind = each.type_descriptor.annotation
            kind, *_ = get_args(kind) or [kind]
            for flag in [arguments.index(each) + 1] if each in arguments else each.opts:
                yield f"flag {name} {flag}"
                yield from (f"flag {name} {flag} takes {one}" for one in getattr(kind, "__members__", ()))


def keys(node, definitions, path=""):
    if "$ref" in node:
        yield from keys(definitions[node["$ref"].rpartition("/")[2]], definitions, path)
    for choice in [*node.get("enum", ()), *([node["const"]] if "const" in node else ())]:
        yield f"key {path[1:]} takes {choice}"
    for form in [*node.get("anyOf", ()), *node.get("oneOf", ())]:
        yield from keys(form, definitions, path)
    for entry in [
        node.get("additionalProperties"),
        node.get("items"),
        *node.get("patternProperties", {}).values(),
    ]:
        if isinstance(entry, dict):
            yield from keys(entry, definitions, f"{path}.*")
    for name, key in node.get("properties", {}).items():
        yield f"key {f'{path}.{name}'[1:]}"
        if key.get("default") is not None and not isinstance(key["default"], dict):
            yield f"key {f'{path}.{name}'[1:]} defaults to {json.dumps(key['default'])}"
        yield from keys(key, definitions, f"{path}.{name}")


def run_file():
    from pipeline.inputs import RunFile

    schema = RunFile.model_json_schema()
    return keys(schema, schema["$defs"])


def flows(deployments):
    for deployment in yaml.safe_load(Path(deployments).read_text())["deployments"]:
        module, _, name = deployment["entrypoint"].rpartition(".")
        flow = getattr(import_module(module), name)
        yield f"flow {flow.name} at {deployment['entrypoint']}"
        yield from (f"flow {flow.name} takes {each}" for each in flow.parameters.properties)


def names():
    import pipeline.report

    found = {"pipeline.report.documents": pipeline.report.documents}
    for package in ("pipeline", "gmxb"):
        if Path(pipeline.__file__).parents[1].joinpath(package).is_dir():
            module = import_module(package)
            found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    for name, value in found.items():
        yield f"name {name}"
        if inspect.isfunction(value):
            for place, each in enumerate(inspect.signature(value).parameters.values(), 1):
                yield f"name {name} takes {each.name}" + f" in place {place}" * (
                    each.kind != each.KEYWORD_ONLY
                )
        elif inspect.isclass(value) and not issubclass(value, Exception):
            members = {*vars(value), *inspect.get_annotations(value)}
            yield from (f"name {name}.{each}" for each in members if not each.startswith("_"))


def results(folder):
    for file in Path(folder).glob("*.parquet"):
        yield from (f"column {file.stem}.{each.name} holds {each.type}" for each in pq.read_schema(file))
    manifest = json.loads(Path(folder, "manifest.json").read_text())
    yield from (f"manifest {key}" for key in manifest)
    yield from (f"manifest counts.{key}" for key in manifest["counts"])


if __name__ == "__main__":
    deployments, *folders = sys.argv[1:]
    lines = {*commands(), *run_file(), *flows(deployments), *names()}
    print(*sorted(lines.union(*map(results, folders))), sep="\n")
