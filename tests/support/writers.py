"""SIMULATED teqc reports and site logs, written from the layout of those formats."""

from datetime import date, timedelta

from nmri.core.geodesy import to_cartesian
from nmri.formats.rinex_header import SIMULATED_COMMENT

_SATELLITES, _COUNT = range(1, 31), 800


def teqc_report(code, day, position, mp1rms, mask_deg=10):
    """A long report of a whole day at 30 s, in which every GPS satellite has the day's value."""
    total, last = _COUNT * len(_SATELLITES), f"{day:%y}{day.month:3}{day.day:3}"
    span = f"{last} 00:00 {last} 23:59"
    rule = f" SV+{'|'.join(['-' * 8] * 8)}+ SV"

    def fields(*pairs):
        return [f"{label:24}: {value}" for label, value in pairs]

    def by_satellite(name, rms):
        return [
            f"{name} RMS summary (per SV):",
            f" SV  obs>{mask_deg:<2}  # del <elev> {name} rms [m]" + "  < 25 " * 3 + "  > 25 " * 3,
            *(f"G{n:02}{_COUNT:7}{0:7}{40:8.2f}{rms:10.6f}" + f"{0:7}" * 6 for n in _SATELLITES),
            "",
            f"mean {name} rms        : {rms:9.6f} m",
            f"# {name} obs > {mask_deg:2}      : {total:6}",
            "",
        ]

    lines = [
        "version: teqc  2019Feb25",
        "",
        rule,
        *(f"{n:3}|{' ' * n + 'o' * 20:71}|{n:3}" for n in _SATELLITES),
        "",
        SIMULATED_COMMENT,
        f"QC of RINEX  file(s) : {code.lower()}{day:%j0.%y}o",
        f"input RnxNAV file(s) : brdc{day:%j0.%y}n",
        "",
        *fields(
            ("4-character ID", code),
            ("Receiver type", "SIMULATED (# = 1) (fw = 1.0)"),
            ("Antenna type", "SIMULATED       NONE (# = 1)"),
            ("Time of start of window", f"{day:%Y %b} {day.day:2}  00:00:00.000"),
            ("Time of  end  of window", f"{day:%Y %b} {day.day:2}  23:59:30.000"),
            ("  antenna WGS 84 (xyz)", "{:.4f} {:.4f} {:.4f} (m)".format(*to_cartesian(position))),
            ("Observation interval", "30.0000 seconds"),
            ("Total satellites w/ obs", len(_SATELLITES)),
            ("NAVSTAR GPS SVs w/o OBS", "31  32"),
            ("NAVSTAR GPS SVs w/o NAV", ""),
            ("Poss. # of obs epochs", f"{2880:6}"),
            ("Epochs w/ observations", f"{2880:6}"),
            (f"Possible obs > {mask_deg:5.1f} deg", f"{total:6}"),
            (f"Complete obs > {mask_deg:5.1f} deg", f"{total:6}"),
            ("Moving average MP12", f"{mp1rms:.6f} m"),
            ("Moving average MP21", f"{2 * mp1rms:.6f} m"),
            ("Points in MP moving avg", 50),
        ),
        "      first epoch    last epoch    hrs   dt  #expt  #have   %   mp1   mp2 o/slps",
        f"SUM {span} 24.00  30{total:7}{total:7} 100{mp1rms:6.2f}{2 * mp1rms:6.2f}{total:7}",
        "",
        "Processing parameters are:",
        f"Elevation mask (cutoff)            : {mask_deg:.2f} degrees",
        "",
        f"Obs complete                  : {total:6}",
        "",
        *by_satellite("MP12", mp1rms),
        *by_satellite("MP21", 2 * mp1rms),
    ]
    return "\n".join(lines).encode()


def site_log(code, position):
    """An IGS site log with five receivers and two antennas. They all went up in the 1990s, so
    that no change starts a segment on the days that tests fetch."""

    def section(number, fields):
        rows = [f"{label:25}: {value}" for label, value in fields.items()]
        return f"{number:5}" + "\n     ".join(rows) + "\n"

    def sessions(number, count, describe):
        days = [date(1991, 3, 14) + timedelta(days=3000 * n // count) for n in range(count)]
        stamps = [f"{day}T09:30Z" for day in days] + ["(CCYY-MM-DDThh:mmZ)"]
        return [
            section(
                f"{number}.{n + 1}",
                describe(n) | {"Date Installed": stamps[n], "Date Removed": stamps[n + 1]},
            )
            for n in range(count)
        ]

    def receiver(n):
        return {
            "Receiver Type": "SIMULATED",
            "Satellite System": "GPS",
            "Serial Number": 1 + n // 2,
            "Firmware Version": f"1.{n}",
            "Elevation Cutoff Setting": "0 deg",
        }

    def antenna(n):
        return {
            "Antenna Type": "SIMULATED       NONE",
            "Serial Number": 1 + n,
            "Antenna Radome Type": "NONE",
        }

    xyz = zip("XYZ", to_cartesian(position), strict=True)
    parts = [
        f"     {code} Site Information Form (site log)\n     {SIMULATED_COMMENT}\n",
        "1.   Site Identification of the GNSS Monument\n",
        section("", {"Site Name": "Simulated", "Four Character ID": code}),
        "2.   Site Location Information\n\n     Approximate Position (ITRF)",
        section("", {f"  {axis} coordinate (m)": f"{value:.3f}" for axis, value in xyz}),
        "3.   GNSS Receiver Information\n",
        *sessions(3, 5, receiver),
        section("3.x", {"Receiver Type": "(A20)", "Date Installed": "(CCYY-MM-DDThh:mmZ)"}),
        "4.   GNSS Antenna Information\n",
        *sessions(4, 2, antenna),
        "5.   Surveyed Local Ties\n",
    ]
    return "\n".join(parts).encode()
