"""Make a bucket, unless it is there, as soon as the S3 server at AWS_ENDPOINT_URL takes writes.

python infra/make_bucket.py NAME
"""

import os
import sys
import time
from contextlib import suppress

from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from botocore.session import Session

_START_SECONDS = 240


def make_bucket(name: str) -> None:
    impatient = Config(retries={"total_max_attempts": 1}, connect_timeout=5, read_timeout=30)
    address = os.environ["AWS_ENDPOINT_URL"]  # without it, botocore would turn to AWS
    s3 = Session().create_client("s3", endpoint_url=address, config=impatient)
    deadline = time.monotonic() + _START_SECONDS
    while True:
        try:
            with suppress(s3.exceptions.BucketAlreadyExists, s3.exceptions.BucketAlreadyOwnedByYou):
                s3.create_bucket(Bucket=name)
            # SeaweedFS answers before it has a volume to write to.
            s3.put_object(Bucket=name, Key=".ready", Body=b"ready")
            s3.delete_object(Bucket=name, Key=".ready")
            return
        except (BotoCoreError, ClientError) as error:
            if time.monotonic() > deadline:
                sys.exit(f"error: cannot make the bucket {name}: {error}")
        time.sleep(0.2)


if __name__ == "__main__":
    make_bucket(sys.argv[1])
