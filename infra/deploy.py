"""The earlier way to run `nmri deploy`, which registers the pool, deployments and alerts."""

import argparse
import sys

from nmri.cli.deploy import ALERT_HOURS, NIGHTLY_CRON, deploy
from nmri.errors import NmriError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="See `nmri deploy --help`.")
    parser.add_argument("--cron", default=NIGHTLY_CRON)
    parser.add_argument("--folder")
    parser.add_argument("--alert-after", type=float, default=ALERT_HOURS, metavar="HOURS")
    parser.add_argument("--keep-days", type=int, metavar="DAYS")
    try:
        deploy(**vars(parser.parse_args()))
    except NmriError as error:
        sys.exit(f"error: {error}")
