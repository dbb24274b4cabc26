"""moto's S3 on loopback. Prints its address.

It serves one request at a time, since moto checks a write's condition and writes in two steps.
"""

import logging

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server

if __name__ == "__main__":
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, create_backend_app("s3"))
    print(f"http://127.0.0.1:{server.port}", flush=True)
    server.serve_forever()
