"""Example run files, a small book and the reference figures; installed as `gmxb_data`."""

from pathlib import Path

FOLDER = Path(__file__).parent
