"""The entry points of the deployments that nmri 0.1 registered. Nothing in nmri imports this.

The wheel installs it as `flows/deployed.py`, with no `__init__.py` beside it. A user's own `flows`
folder therefore merges with that one, and their `flows.py` or `flows` package goes before it.
"""

from nmri.flows.deployed import backfill, nightly

__all__ = ["backfill", "nightly"]
