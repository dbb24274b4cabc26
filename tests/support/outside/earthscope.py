"""The GNSS archives, and EarthScope's login and lists."""

import base64
import gzip
import json
import re
import time
import uuid
from datetime import date, timedelta
from functools import cache
from urllib.parse import parse_qsl

import ncompress
import numpy as np

from support.navigation import glonass_file
from support.outside import world
from support.outside.server import LOGIN_PAGE, Reply, Server, redirect
from support.samples import sample

NO_KEY = "<?xml version='1.0'?><Error><Code>NoSuchKey</Code></Error>"


def _day(year, number):
    return date(int(year), 1, 1) + timedelta(days=int(number) - 1)


def _gzipped(content):
    """The same bytes each time, as a real server's file has. ISA-L does not promise that."""
    return gzip.compress(content, 1, mtime=0)


@cache
def _sample_of_earthscope():
    header = [
        ("     2.11           OBSERVATION DATA    G", "RINEX VERSION / TYPE"),
        ("AR27", "MARKER NAME"),
        ("     3    C1    L1    L2", "# / TYPES OF OBSERV"),
        ("", "END OF HEADER"),
    ]
    return ncompress.compress("".join(f"{text:60}{label}\n" for text, label in header).encode())


class EarthScopeLogin(Server):
    def __init__(self):
        super().__init__()
        self.refresh_token, self.rotates, self.lifetime = "dummy-refresh-token", False, 86_400
        self.expiries = {}  # by access token

    def issue(self):
        claims = {"aud": "api", "iss": self.url, "iat": time.time(), "sub": uuid.uuid4().hex}
        claims |= {"exp": time.time() + self.lifetime, "azp": "client"}
        token = (
            "e30."
            + base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")
            + ".sig"
        )
        self.expiries[token] = claims["exp"]
        return token

    def accepts(self, request):
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        return self.expiries.get(token, 0) > time.time()

    def answer(self, request):
        if request.path == "u/login":
            return Reply(200, LOGIN_PAGE)
        form = dict(parse_qsl(request.body.decode()))
        granted = {
            "refresh_token": form.get("refresh_token") == self.refresh_token,
            "client_credentials": form.get("client_secret") == "dummy-client-secret",
        }
        if (request.method, request.path) != ("POST", "oauth/token") or not form.get("client_id"):
            return Reply(400)
        if not granted[form["grant_type"]]:
            return Reply(403, {"error": "invalid_grant", "sent": form})
        if self.rotates:
            self.refresh_token = f"dummy-refresh-{uuid.uuid4().hex[:6]}"
            return Reply(200, {"access_token": self.issue(), "refresh_token": self.refresh_token})
        return Reply(200, {"access_token": self.issue()})


class Archive(Server):
    def __init__(self, the_world, login, storage):
        super().__init__()
        self.world, self._login, self._storage = the_world, login, storage
        self.files = {}  # further ones, by path
        self.refuses_with_page = False
        self.status_of_missing = 404

    def answer(self, request):
        if not self._login.accepts(request):
            is_page = self.refuses_with_page or "authorization" not in request.headers
            return redirect(f"{self._login.url}/u/login") if is_page else Reply(401)
        folder = request.path.rpartition("/")[0] + "/"
        files = self._folder(folder) | {
            path.removeprefix(folder): lambda path=path: self.files[path]
            for path in self.files
            if path.startswith(folder)
        }
        if "list" in request.query and files:
            return Reply(200, "".join(f"{self.url}/{folder}{name}\n" for name in files))
        make = files.get(request.path.removeprefix(folder))
        return self._storage.offer(make()) if make else Reply(self.status_of_missing)

    def _folder(self, folder):
        if folder == "logs/":
            logs = {
                "p041log.txt": "P041",
                "sm0100usa_20200225.log": "SM01",
                "sm01_20010101.log": "OLD1",
            }
            return {name: lambda code=code: world.site_log(code) for name, code in logs.items()}
        if folder == "rinex/obs/2022/298/":
            return {"ar272980.22d.Z": _sample_of_earthscope}
        if folder == "products/position/":
            return {"gage_gps.igs14.txt": self._coordinates}
        if not (dated := re.fullmatch(r"(rinex3?/\w+)/(\d{4})/(\d{3})/", folder)):
            return {}
        day, own = _day(*dated.groups()[1:]), self.world
        stem = f"{day:%j0.%y}"

        def packed(make, pack=ncompress.compress):
            return lambda code: pack(make(code, day))

        product, name, make = {
            "rinex/qc": (own.reports, "{0}" + f"{stem}S", packed(world.report, bytes)),
            "rinex/obs": (own.rinex, "{0}" + f"{stem}d.Z", packed(world.rinex)),
            "rinex/met": (own.weather, "{0}" + f"{stem}m.Z", packed(world.weather_file)),
            "rinex/nav": (
                own.rinex,
                "{0}" + f"{stem}n.Z",
                packed(lambda _, day: world.orbits(day)),
            ),
            "rinex3/nav": (
                own.long_names,
                "{1}" + f"00CAN_R_{day:%Y%j}0000_01D_MN.rnx.gz",
                packed(lambda _, day: world.mixed_orbits(day), _gzipped),
            ),
            "rinex3/obs": (
                own.long_names,
                "{1}" + f"00CAN_R_{day:%Y%j}0000_01D_30S_MO.crx.gz",
                packed(world.rinex, _gzipped),
            ),
        }[dated[1]]
        return {
            name.format(code.lower(), code): lambda code=code: make(code)
            for code in own.stations(product, day)
            if not (product is own.reports and np.isnan(world.mp1rms(code, day)))
            and not (dated[1] == "rinex/nav" and ("brdc", day) in own.gaps)
        }

    def _coordinates(self):
        rows = [
            f"{code}, Site_of,_{code}, {', '.join(map(str, place))}, 1.0, 2.0, 3.0, 20260630\n"
            for code, place in world.PLACES.items()
        ]
        return sample("services/earthscope_gage_gps.igs14_excerpt.txt").decode() + "".join(rows)


class Cors(Server):
    page_size = 2

    def __init__(self, the_world):
        super().__init__()
        self.world, self.files = the_world, {}

    def answer(self, request):
        path = request.path
        if path in self.files:
            return Reply(200, self.files[path])
        if request.query.get("list-type") == "2":
            return self._listing(request.query)
        if path == "rinex/2016/076/brdc0760.16n.gz":
            return Reply(200, _gzipped(sample("rinex/brdc0760.16n")))
        if path == "coord/coord_20/itrf2020_geo.comp.txt":
            return Reply(200, self._coordinates())
        if (log := re.fullmatch(r"station_log/(\w+)\.log\.txt", path)) and log[1] in (
            "p041",
            "sm01",
        ):
            return Reply(200, world.site_log(log[1].upper()))
        if dated := re.fullmatch(r"rinex/(\d{4})/(\d{3})/(\w{4})(.*)", path):
            day, code = _day(dated[1], dated[2]), dated[3].upper()
            if (
                dated[3] + dated[4] == f"brdc{day:%j0.%y}n.gz"
                and ("brdc", day) not in self.world.gaps
            ):
                return Reply(200, _gzipped(world.orbits(day)))
            if dated[3] + dated[4] == f"brdc{day:%j0.%y}g.gz":
                return Reply(200, _gzipped(glonass_file(day)))
            if dated[4] == f"/{dated[3]}{day:%j0.%y}d.gz" and self.world.has(
                self.world.cors, code, day
            ):
                return Reply(200, _gzipped(world.rinex(code, day)))
            is_report = dated[4] == f"/{dated[3]}{day:%j0.%y}S"
            if is_report and self.world.has(self.world.reports, code, day):
                return Reply(200, world.report(code, day))
        return Reply(404, NO_KEY)

    def _listing(self, query):
        codes = sorted(self.world.stations(self.world.cors, _day(*query["prefix"].split("/")[1:3])))
        first = int(query.get("continuation-token", 0))
        rows = [
            f"<CommonPrefixes><Prefix>{query['prefix']}{code.lower()}/</Prefix></CommonPrefixes>"
            for code in codes[first : first + self.page_size]
        ]
        return Reply(
            200,
            '<?xml version="1.0"?>\n<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
            f"<IsTruncated>{str(first + self.page_size < len(codes)).lower()}</IsTruncated>"
            f"<NextContinuationToken>{first + self.page_size}</NextContinuationToken>"
            f"{''.join(rows)}</ListBucketResult>",
        )

    def _coordinates(self):
        def angle(degrees):
            minutes, seconds = divmod(abs(degrees) * 3600, 60)
            return f"{minutes // 60:3.0f} {minutes % 60:02.0f} {seconds:08.5f}"

        return "ITRF2020 positions\n" + "".join(
            f"{code}  2020.00 {angle(place[0])} N  {angle(place[1])} W  {place[2]:9.3f}"
            "   -19.4    -9.1     1.8    US      CO      Operational\n"
            for code, place in world.PLACES.items()
        )


class Sites(Server):
    """The sites of the sample list, with one session each, and a survey's mark near Boulder."""

    as_json = False
    most_rows = None  # with more, it fails as an overtaxed server does

    def answer(self, request):
        limits = [
            float(request.query[f"{m}{a}itude"]) for a in ("lat", "long") for m in ("min", "max")
        ]
        names = [
            "ID",
            "station_name",
            "latitude",
            "longitude",
            "session_start_time",
            "session_stop_time",
        ]
        rows = [
            [code, name, lat, lon, "2005-01-01T00:00:00", "2026-01-01T00:00:00"]
            for line in sample("services/unavco_stations_2019.csv").decode().splitlines()[1:]
            for code, lat, lon, _, name in [line.split(",", 4)]
            if limits[0] <= float(lat) <= limits[1] and limits[2] <= float(lon) <= limits[3]
        ]
        if limits[0] <= 39.95 <= limits[1] and limits[2] <= -105.2 <= limits[3]:
            rows.append(["MARK", "A_survey_mark", "39.95", "-105.2", "2005-01-01", "2005-01-02"])
        if self.most_rows and len(rows) > self.most_rows:
            return Reply(504)
        if self.as_json:
            return Reply(200, [dict(zip(map(str.lower, names), row, strict=True)) for row in rows])
        header = "#fields=" + ",".join(f"{name}[type='string']" for name in names)
        return Reply(
            200, "".join(f"{line}\n" for line in [header, "# made up", *map(",".join, rows)])
        )


class Discovery(Server):
    def __init__(self, login):
        super().__init__()
        self._login = login
        self.networks = {"PERM:NOTA Core": [f"N{n:03}" for n in range(230)], "RTDB:PBO": ["SM01"]}

    def answer(self, request):
        if not self._login.accepts(request):
            return Reply(401)
        first, limit = int(request.query["offset"]), int(request.query["limit"])
        if limit > 100:
            return Reply(422)
        codes = self.networks.get(request.query["network_name"], [])
        items = [
            {"edid": code, "names": {"IGS" if len(code) > 4 else "4CHARID": code}}
            for code in codes[first : first + limit]
        ]
        return Reply(
            200,
            {
                "items": items,
                "has_next": first + limit < len(codes),
                "offset": first,
                "limit": limit,
            },
        )
