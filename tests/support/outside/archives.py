"""Servers of files, with listings in the forms of Apache, nginx, CDDIS, S3 and FTP.

The stand-in for the named archives keeps each file under its real address, host and all. The
addresses are written out here as the archives' users give them, and not taken from the registry.
"""

import gzip
import json
import random
import socket
import socketserver
import threading
from contextlib import suppress
from datetime import date
from urllib.parse import quote, unquote

from nmri.sources.registry import REGISTRY
from support.navigation import glonass_file
from support.outside import world
from support.outside.server import Reply, Request, Server, redirect

SAMPLE_DAY = date(2024, 5, 11)
_RBMC = "geoftp.ibge.gov.br/informacoes_sobre_posicionamento_geodesico/rbmc"
_GEONET = "geonet-open-data.s3-ap-southeast-2.amazonaws.com"
_GA = "ga-gnss-data-rinex-v1.s3.amazonaws.com"
_LONG = "SM0100USA_R_%Y%j0000_01D_30S_MO"
OBSERVATIONS = {
    "sopac": "garner.ucsd.edu/pub/rinex/%Y/%j/sm01%j0.%yd.Z",
    "bkg_igs": f"igs.bkg.bund.de/root_ftp/IGS/obs/%Y/%j/{_LONG}.crx.gz",
    "bkg_euref": f"igs.bkg.bund.de/root_ftp/EUREF/obs/%Y/%j/{_LONG}.crx.gz",
    "epn": f"epncb.oma.be/pub/RINEX/%Y/%j/{_LONG}.crx.gz",
    "ga": f"{_GA}/public/daily/%Y/%j/SM0100USA_S_%Y%j0000_01D_30S_MO.crx.gz",
    "geonet": f"{_GEONET}/gnss/rinex/%Y/%j/{_LONG}.rnx.gz",
    "ibge": f"{_RBMC}/dados_RINEX3/%Y/%j/SM0100USA_R_%Y%j0000_01D_15S_MO.crx.gz",
    "nrcan": f"cacsa.nrcan.gc.ca/gps/data/gpsdata/%y%j/%yd/{_LONG}.crx.gz",
    "sonel": f"ftp.sonel.org/gps/data/%Y/%j/{_LONG}.crx.gz",
    "cddis": f"cddis.nasa.gov/archive/gnss/data/daily/%Y/%j/%yd/{_LONG}.crx.gz",
}
ORBITS = {
    "sopac": "garner.ucsd.edu/pub/nav/%Y/%j/auto%j0.%yn.Z",
    "bkg_igs": "igs.bkg.bund.de/root_ftp/IGS/BRDC/%Y/%j/BRDC00WRD_R_%Y%j0000_01D_MN.rnx.gz",
    "bkg_euref": "igs.bkg.bund.de/root_ftp/EUREF/BRDC/%Y/%j/BRDC00WRD_S_%Y%j0000_01D_MN.rnx.gz",
    "ga": f"{_GA}/public/daily/%Y/%j/SM0100USA_R_%Y%j0000_01D_MN.rnx.gz",
    "cddis": "cddis.nasa.gov/archive/gnss/data/daily/%Y/%j/%yn/brdc%j0.%yn.gz",
}
# Besides those of the above that are mixed.
GLONASS_ORBITS = (
    "igs.bkg.bund.de/root_ftp/IGS/BRDC/%Y/%j/brdc%j0.%yg.Z",
    "cddis.nasa.gov/archive/gnss/data/daily/%Y/%j/%yg/brdc%j0.%yg.gz",
)
MIXED_ORBITS = {
    "sopac": "garner.ucsd.edu/pub/nav/%Y/%j/SM0100USA_R_%Y%j0000_01D_MN.rnx.gz",
    "cddis": "cddis.nasa.gov/archive/gnss/data/daily/%Y/%j/%yp/BRDM00DLR_S_%Y%j0000_01D_MN.rnx.gz",
}
EARLY_MIXED_ORBITS = "igs.bkg.bund.de/root_ftp/MGEX/BRDC/%Y/%j/brdm%j0.%yp.Z"
_LOGS = (
    "garner.ucsd.edu/pub/docs/site_logs/sm01.log",
    "files.igs.org/pub/station/log/sm0100usa_20200225.log",
    "epncb.oma.be/pub/station/log/sm0100usa_20200225.log",
    f"{_GEONET}/gnss/sitelogs/logs/sm01_20200225.log",
    f"{_RBMC}/relatorio/log_sirgas/sm0100usa_20200225.log",
    "cacsa.nrcan.gc.ca/gps/station_logs/SM0100USA_20200225.log",
)
# SM01, and a station in New Zealand.
_LISTS = {
    "files.igs.org/pub/station/general/IGSNetworkWithFormer.json": {
        "SM0100USA": {"Latitude": "39.990", "Longitude": "254.870", "Height": "1600.0"},
        "FAR000NZL": {"Latitude": "-0.500", "Longitude": "174.800", "Height": "100.0"},
        "NONE00XXX": {"Latitude": "", "Longitude": "", "Height": ""},
    },
    "epncb.oma.be/pub/station/general/euref.snx": """%=SNX 2.02 EUR 24:132:00000
+SITE/ID
*CODE PT __DOMES__ T _STATION DESCRIPTION__ APPROX_LON_ APPROX_LAT_ _APP_H_
 sm01  A 99999M001 P Simulated, one         254 52 12.0  39 59 24.0  1600.0
 FAR0  A 99998M001 P Simulated, far         174 48  0.0  -0 30  0.0   100.0
-SITE/ID
%ENDSNX
""",
    "gws.geodesy.ga.gov.au/corsSites": {
        "_embedded": {
            "corsSites": [
                {
                    "fourCharacterId": code,
                    "name": "Simulated",
                    "approximatePosition": place and {"type": "Point", "coordinates": place},
                    "siteStatus": status,
                }
                for code, place, status in (
                    ("SM01", [39.99, -105.13, 1600.0], "PUBLIC"),
                    ("FAR0", [-0.5, 174.8, 100.0], "PUBLIC"),
                    ("PRIV", [39.9, -105.1, 1600.0], "PRIVATE"),
                    ("NONE", None, "PUBLIC"),
                )
            ]
        }
    },
    "api.geonet.org.nz/network/station": {
        "type": "FeatureCollection",
        "features": [
            {"geometry": {"coordinates": place}, "properties": {"Code": code, "Name": "Simulated"}}
            for code, place in (("SM01", [-105.13, 39.99]), ("FAR0", [174.8, -0.5]))
        ],
    },
}


def children(files, folder):
    """The names in a folder, with a slash after each subfolder's."""
    rests = (path.removeprefix(folder).partition("/") for path in files if path.startswith(folder))
    return sorted({name + slash for name, slash, _ in rests})


def content_of(files, path):
    return files[path]() if callable(files[path]) else files[path]


def apache_page(folder, names):
    parent = folder[: folder.rfind("/", 0, -1) + 1]
    rows = "".join(
        '<tr><td valign="top"><img src="/icons/compressed.gif" alt="[   ]"></td>'
        f'<td><a href="{quote(name)}">{name if len(name) < 24 else name[:20] + "..&gt;"}</a></td>'
        '<td align="right">2024-05-12 01:30  </td><td align="right">2.6M</td></tr>\n'
        for name in names
    )
    return (
        '<!DOCTYPE HTML PUBLIC "-//W3C//DTD HTML 3.2 Final//EN">\n<html>\n <head>\n'
        f"  <title>Index of /{folder[:-1]}</title>\n </head>\n <body>\n<table>\n"
        '<tr><th><a href="?C=N;O=D">Name</a></th><th><a href="?C=M;O=A">Last modified</a></th></tr>'
        f'<tr><td><a href="/{parent}">Parent Directory</a></td></tr>'
        f"\n{rows}</table>\n</body></html>\n"
    )


def nginx_page(folder, names):
    rows = "".join(
        f'<a href="{quote(name)}">{name}</a>{" " * 9}12-May-2024 01:30{" " * 13}2767966\r\n'
        for name in names
    )
    return (
        f"<html>\r\n<head><title>Index of /{folder}</title></head>\r\n<body>\r\n"
        f'<h1>Index of /{folder}</h1><hr><pre><a href="../">../</a>\r\n{rows}</pre><hr></body>\r\n'
        "</html>\r\n"
    )


def cddis_page(_folder, names):
    rows = "".join(
        f'<div class="archiveItem"><a class="archiveItemText" id="{name}" title="DataFile" '
        f'href="{name}">{name}</a><span class="fileInfo">2024:05:12 01:30:19 2.6MB</span></div>\n'
        for name in names
    )
    return (
        f'<!DOCTYPE html>\n<html><body><a href="https://www.nasa.gov/">NASA</a>{rows}</body></html>'
    )


PAGES = {"apache": apache_page, "nginx": nginx_page, "cddis": cddis_page}


class FileServer(Server):
    """`form` is one of `PAGES`, `s3` for a bucket in the path, or the status that a folder gets."""

    page_size = 1000

    def __init__(self, form="apache", files=None):
        super().__init__()
        self.form, self.files = form, dict(files or {})

    def form_of(self, path):
        return self.form

    def answer(self, request):
        path = unquote(request.path)
        form = self.form_of(path)
        if path in self.files:
            content = content_of(self.files, path)
            return Reply(200, content, {"ETag": f'"{len(content)}"'})
        if form == "s3":
            if request.query.get("list-type") == "2" and path and "/" not in path.rstrip("/"):
                return self._bucket_page(path.rstrip("/"), request.query)
            code = "NoSuchKey" if path else "AccessDenied"
            error = f'<?xml version="1.0" encoding="UTF-8"?>\n<Error><Code>{code}</Code></Error>'
            return Reply(404 if path else 403, error)
        if path and not path.endswith("/") and children(self.files, f"{path}/"):
            return redirect(f"{self.url}/{request.path}/", 301)
        if not (names := children(self.files, path)) or path[-1:] not in ("", "/"):
            return Reply(404, "<html><head><title>404 Not Found</title></head></html>")
        return Reply(200, PAGES[form](path, names)) if form in PAGES else Reply(form)

    def _bucket_page(self, bucket, query):
        def facts(name):
            content = self.files[f"{bucket}/{prefix}{name}"]
            size = 2767966 if callable(content) else len(content)
            return f"<ETag>&quot;{size}&quot;</ETag><Size>{size}</Size>"

        prefix, first = query["prefix"], int(query.get("continuation-token", 0))
        names, following = children(self.files, f"{bucket}/{prefix}"), first + self.page_size
        rows = [
            f"<CommonPrefixes><Prefix>{prefix}{name}</Prefix></CommonPrefixes>"
            if name.endswith("/")
            else f"<Contents><Key>{prefix}{name}</Key>{facts(name)}</Contents>"
            for name in names[first:following]
        ]
        is_cut = following < len(names)
        return Reply(
            200,
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
            f"<Name>{bucket}</Name><Prefix>{prefix}</Prefix>"
            + f"<NextContinuationToken>{following}</NextContinuationToken>" * is_cut
            + f"<IsTruncated>{str(is_cut).lower()}</IsTruncated>{''.join(rows)}</ListBucketResult>",
        )


class FtpServer:
    """Anonymous and passive, with vsftpd's words. Its log has each RETR and each folder listed."""

    def __init__(self, files=None):
        self.files, self.log, self.failing_share = dict(files or {}), [], 0.0
        self.refusals = {}  # replies, by the command or by the command with its argument
        self.last_words = "226 Transfer complete."
        self.most_at_once, self._sessions = 0, 0
        self._random, self._lock = random.Random("ftp"), threading.Lock()
        outer = self

        class Handler(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self):
                with suppress(OSError):
                    outer._session(self)

        class Listener(socketserver.ThreadingTCPServer):
            daemon_threads, request_queue_size = True, 128

        self._listener = Listener(("127.0.0.1", 0), Handler)
        self.url = f"ftp://127.0.0.1:{self._listener.server_address[1]}"
        threading.Thread(target=self._listener.serve_forever, args=[0.01], daemon=True).start()

    def paths(self, part=""):
        return [request.path for request in self.log if part in request.path]

    def close(self):
        self._listener.shutdown()
        self._listener.server_close()

    def _session(self, handler):
        def say(text):
            handler.wfile.write(f"{text}\r\n".encode())

        say("220 Simulated")
        folder, plain = "", {"USER": "331 Please specify the password.", "PASS": "230 Login."}
        with socket.create_server(("127.0.0.1", 0)) as passive:
            for line in handler.rfile:
                command, _, argument = (whole := line.decode().strip()).partition(" ")
                if refusal := self.refusals.get(whole) or self.refusals.get(command):
                    say(refusal)
                elif command == "PASV":
                    high, low = divmod(passive.getsockname()[1], 256)
                    say(f"227 Entering Passive Mode (127,0,0,1,{high},{low}).")
                elif command == "CWD":
                    folder = f"{argument.strip('/')}/"
                    is_there = children(self.files, folder)
                    say("250 Changed." if is_there else "550 Failed to change directory.")
                elif command in ("RETR", "NLST"):
                    self._transfer(say, passive, command, folder + argument)
                    return
                else:
                    say(plain.get(command, "200 Done."))

    def _transfer(self, say, passive, command, path):
        request = Request(command, path, {}, {}, b"")
        with self._lock:
            self.log.append(request)
            self._sessions += 1
            self.most_at_once = max(self.most_at_once, self._sessions)
            if self._random.random() < self.failing_share:
                request.fault = self._random.choice(("busy", "hang up", "cut", "cut quietly"))
        try:
            last = self._send(say, passive, request)
        finally:
            with self._lock:
                self._sessions -= 1
        if last:
            say(last)

    def _send(self, say, passive, request):
        """Return the last reply, if there is to be one."""
        if request.fault in ("busy", "hang up"):
            return "421 Too many connections." if request.fault == "busy" else None
        if request.method == "NLST":
            names = children(self.files, request.path)
            content = "".join(f"{name.rstrip('/')}\r\n" for name in names).encode()
        elif request.path in self.files:
            content = content_of(self.files, request.path)
        else:
            return "550 Failed to open file."
        say("150 Opening BINARY mode data connection.")
        with passive.accept()[0] as data:
            data.sendall(content[: len(content) // 2] if request.fault else content)
        return {"": self.last_words, "cut": "426 Failure writing."}.get(request.fault)


class OpenArchives(FileServer):
    """All the named archives and their lists. Each has SM01, on the days that are added."""

    def __init__(self, earthdata):
        lists = {k: v if isinstance(v, str) else json.dumps(v) for k, v in _LISTS.items()}
        super().__init__(files=lists | dict.fromkeys(_LOGS, lambda: world.site_log("SM01")))
        self.ftp, self._earthdata = FtpServer(), earthdata
        self.add_day(SAMPLE_DAY)

    def add_day(self, day):
        for name, path in OBSERVATIONS.items():
            files = self.ftp.files if name == "sonel" else self.files
            files[day.strftime(path)] = lambda: gzip.compress(world.rinex("SM01", day), mtime=0)
        for path in (*ORBITS.values(), *MIXED_ORBITS.values()):
            make = world.mixed_orbits if "_MN" in path else world.orbits
            self.files[day.strftime(path)] = lambda make=make: gzip.compress(make(day), mtime=0)
        for path in GLONASS_ORBITS:
            self.files[day.strftime(path)] = lambda: gzip.compress(glonass_file(day), mtime=0)

    def urls(self):
        centers = [center for center in REGISTRY.data_centers.values() if center.layout]
        return {
            service.name: f"{self.ftp.url if scheme == 'ftp' else self.url}/{rest}"
            for center in centers
            for service in center.services
            for scheme, rest in [service.url.split("://")]
        }

    def form_of(self, path):
        host = path.partition("/")[0]
        forms = {_GA: "s3", _GEONET: "s3", "cddis.nasa.gov": "cddis", "files.igs.org": "nginx"}
        return forms.get(host, "apache")

    def answer(self, request):
        bearer = request.headers.get("authorization")
        if request.path.startswith("cddis") and bearer != f"Bearer {self._earthdata.token}":
            return redirect(f"{self._earthdata.url}/oauth/authorize")
        return super().answer(request)
