"""The deploy files against their schemas. No container engine is needed, and none is used."""

import re
import shlex
import subprocess
from importlib.metadata import distribution

import jsonschema
import pytest
import yaml

from tests.operations import BIN, ROOT

DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
OBJECTS = [
    each
    for name in yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    for each in yaml.safe_load_all((KUBERNETES / name).read_text())
]


def check(*command):
    done = subprocess.run([BIN / command[0], *command[1:]], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def found(key, node):
    """The values under a key, at any depth."""
    if isinstance(node, dict):
        yield from [node[key]] if key in node else ()
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from found(key, child)


def closed(schema):
    """Kubernetes drops the keys that a schema does not know; here they are errors."""
    if not isinstance(schema, dict):
        return schema
    known = {"additionalProperties": False} if "properties" in schema and "type" in schema else {}
    return known | {key: closed(value) for key, value in schema.items()}


def test_the_compose_file_fits_its_schema():
    check("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")


def test_the_core_kubernetes_objects_fit_their_schemas(tmp_path):
    core = [each for each in OBJECTS if not each["kind"].startswith("Dask")]
    (tmp_path / "core.yaml").write_text(yaml.safe_dump_all(core))
    assert check("kubernetes-validate", "--strict", tmp_path / "core.yaml").count("passed for") == len(core)


@pytest.mark.parametrize("kind", ["DaskCluster", "DaskAutoscaler"])
def test_the_dask_objects_fit_the_operators_schemas(kind):
    (file,) = (
        path for path in distribution("dask-kubernetes").files if path.match(f"crds/{kind.lower()}.yaml")
    )
    definition = yaml.load(file.read_text(), yaml.CSafeLoader)["spec"]["versions"][0]
    schema = closed(definition["schema"]["openAPIV3Schema"]["properties"]["spec"])
    (spec,) = (each["spec"] for each in OBJECTS if each["kind"] == kind)
    validator = jsonschema.Draft4Validator(schema)
    validator.validate(spec)
    assert not validator.is_valid(spec | {"misspelt": 1})


def test_kubernetes_gives_the_commands_that_compose_does():
    """Those are the ones that test_stack.py runs. Only the operator's needs differ."""

    def words(command):
        text = " ".join(command).replace("=", " ").replace("gmxb-scheduler", "scheduler")
        return re.sub(r" --(name|dashboard-address) \S+", "", text)

    commands = {each["name"]: each.get("args") for group in found("containers", OBJECTS) for each in group}
    for name in ("prefect", "scheduler", "worker", "runner"):
        assert words(commands[name]) == words(shlex.split(COMPOSE["services"][name]["command"]))


def test_no_secret_is_written_down_and_only_loopback_is_published():
    secret = re.compile("PASSWORD|AUTH_STRING|SECRET|WEBHOOK")
    in_compose = [
        value for each in found("environment", COMPOSE) for name, value in each.items() if secret.search(name)
    ]
    in_kubernetes = [each for group in found("env", OBJECTS) for each in group if secret.search(each["name"])]
    assert len(in_compose) == len(in_kubernetes) == 4
    assert all(re.search(r"\$\{\w+:\?", value) for value in in_compose)
    assert all("secretKeyRef" in each["valueFrom"] for each in in_kubernetes)
    assert list(found("ports", COMPOSE)) == [[f"${{UI_ADDRESS:-127.0.0.1}}:{n}:{n}"] for n in (4200, 4201)]


def test_the_image_copies_what_exists_and_compiles_as_its_own_user():
    text = (DEPLOY / "Dockerfile").read_text()
    copied = {
        name for line in re.findall(r"^COPY ([^-].*) \S+$", text, re.MULTILINE) for name in line.split()
    }
    allowed = set(re.findall(r"^!(.*)$", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    assert copied == allowed
    assert all((ROOT / name).exists() for name in copied)
    assert text.index("\nUSER ${UID}") < text.index("\nRUN gmxb compile-kernels")


def test_the_lock_pins_every_package_and_names_no_host():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    assert len(lines) > 100
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]*)?", line) for line in lines)
