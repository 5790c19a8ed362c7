"""`make pin RELEASE=commit`: keeps what a release wrote and offered, for test_releases.py to hold later ones to."""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.operations import ROOT
from tests.releases.making import HERE, Tree


def pin(commit):
    kept = HERE / "pinned" / commit
    with TemporaryDirectory() as scratch:
        source, folder = Path(scratch, "source"), Path(scratch, "runs")
        for git in (["clone", "--no-checkout", ROOT, source], ["-C", source, "checkout", commit]):
            subprocess.run(["git", *git, "--quiet"], check=True)
        (source / "gmxb_data").symlink_to("data")
        release = Tree(source, folder)
        release.finish_runs()
        release.leave_a_run_unfinished()

        # The documents are large, and are built from the rest.
        documents = shutil.ignore_patterns("*.html", "*.xlsx")
        for name in ("first", "second", "incomplete", "unfinished"):
            shutil.copytree(folder / name, kept / name, ignore=documents)
        for manifest in kept.glob("*/manifest.json"):
            manifest.write_text(manifest.read_text().replace(json.dumps(str(folder))[1:-1], "/inputs"))
        (kept / "interface.txt").write_text(release.interface())


if __name__ == "__main__":
    pin(*sys.argv[1:])
