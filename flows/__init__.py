"""What people and schedules start: the Prefect flows and the command line."""

import os

# Prefect reads these when it is imported. Without them it reports usage to its maker.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")
