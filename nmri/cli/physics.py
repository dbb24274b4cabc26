"""`nmri swe` and `nmri forward`."""

from collections.abc import Iterable
from itertools import islice
from typing import Annotated

import typer

from nmri.cli import given, options
from nmri.cli import heights as shared
from nmri.cli.console import say, warn
from nmri.errors import NmriError

_Height = Annotated[
    float, typer.Option(metavar="M", help="The antenna stands this many metres above the soil.")
]
_Moisture = Annotated[
    float, typer.Option(metavar="SHARE", help="Water fills this share of the soil's volume.")
]
_SoilTemperature = Annotated[
    float,
    typer.Option(metavar="CELSIUS", help="The soil has this temperature, and is frozen below 0."),
]


def swe(
    files: shared.SnrFiles,
    height: _Height,
    moisture: _Moisture = 0.15,
    soil_temperature: _SoilTemperature = -3.0,
    nav: given.Nav = None,
    station: options.FileStation = None,
    stations: given.StationList = None,
    position: given.Place = None,
    refraction: shared.Refraction = None,
    azimuths: shared.Azimuths = None,
    elevations: shared.Elevations = None,
    systems: options.Systems = None,
    plot: options.Picture = None,
    in_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each day.")
    ] = False,
) -> None:
    """Estimate the snow's water equivalent (experimental).

    It fits the depth and the density of the snow to each day's signal strength. The results have
    not been checked against real data.
    """
    from nmri.reflectometry.daily import swe_of_arcs
    from nmri.reflectometry.ground import Ground, Soil
    from nmri.reflectometry.swe import CAVEAT
    from nmri.standalone.given_files import GivenFiles
    from nmri.standalone.snr_files import SnrDay

    settings = shared.ground_settings(
        refraction=refraction, azimuths=azimuths, elevations=elevations
    )
    ground, telling = Ground(Soil(moisture=moisture, temperature=soil_temperature)), given.Telling()
    hints = given.hints(nav, station, stations, position)
    found = GivenFiles(files, hints, telling.notes, systems=shared.chosen_systems(systems))
    days: Iterable[SnrDay] = shared.read_days(found, telling)
    if plot and len(days := list(islice(days, 2))) > 1:
        raise NmriError("--plot shows one day, so give one file")
    warn(CAVEAT)
    output = given.InGivenOrder(files)
    for day in days:
        file = day.file
        try:
            fit = swe_of_arcs(day.arcs(settings), height, ground=ground)
        except NmriError as error:
            telling.notes.errors.append(NmriError(f"{file}: {error}"))
            continue
        if in_json:
            record = {
                "file": file,
                "station": day.station.code or None,
                "date": day.day and str(day.day),
            }
            for name in ("depth", "density", "swe"):
                record |= {n: getattr(fit, n) for n in (name, f"{name}_sigma")}
            more = {
                "misfit_db": fit.misfit_db,
                "separable": fit.separable,
                "doubt": fit.doubt or None,
            }
            output.add(file, shared.as_json(record | more | {"simulated": day.station.simulated}))
        else:
            output.add(
                file,
                f"{file}{' (SIMULATED)' * day.station.simulated}: "
                f"{fit.depth:.3f} ± {fit.depth_sigma:.3f} m at "
                f"{fit.density:.3f} ± {fit.density_sigma:.3f} g/cm³ is "
                f"{fit.swe:.0f} ± {fit.swe_sigma:.0f} mm"
                + f"; NOT TO BE USED, as {fit.doubt}"
                * (not fit.separable),
            )
        if plot:
            from nmri.plots.style import save
            from nmri.plots.swe import plot_swe

            save(plot_swe(fit, name=day.station.code, simulated=day.station.simulated), plot)
    output.say()
    telling.end()


def forward(
    height: _Height = 2.0,
    moisture: _Moisture = 0.15,
    soil_temperature: _SoilTemperature = 10.0,
    snow_depth: Annotated[
        float, typer.Option(metavar="M", help="The snow is this many metres deep.")
    ] = 0.0,
    snow_density: Annotated[
        float, typer.Option(metavar="G/CM3", help="The snow has this density, in g/cm³.")
    ] = 0.25,
    plant_water: Annotated[
        float, typer.Option(metavar="KG/M2", help="The plants hold this much water, in kg/m².")
    ] = 0.0,
    plant_height: Annotated[
        float, typer.Option(metavar="M", help="The plants are this many metres tall.")
    ] = 0.4,
    roughness: Annotated[
        float, typer.Option(metavar="M", help="The ground's height varies by this many metres RMS.")
    ] = 0.0,
    plot: options.Picture = None,
) -> None:
    """Model the signal that an antenna receives over level ground.

    It prints the signal-to-noise ratio and the multipath of phase and code as CSV, for each
    elevation and signal.
    """
    import numpy as np

    from nmri.reflectometry.forward import forward_model
    from nmri.reflectometry.ground import Canopy, Cover, Ground, Snow, Soil

    layers: list[Cover] = [Snow(snow_depth, snow_density)] if snow_depth else []
    layers += [Canopy(plant_height, plant_water)] if plant_water else []
    soil = Soil(moisture=moisture, temperature=soil_temperature)
    ground, elevation = Ground(soil, tuple(layers), roughness=roughness), np.arange(20, 901) / 10
    models = {s: forward_model(elevation, s, height, ground) for s in ("L1", "L2", "L5")}
    if plot:
        from nmri.plots.reflections import plot_forward
        from nmri.plots.style import save

        save(plot_forward(elevation, models), plot)
    say("elevation,signal,snr_db,phase_error_m,code_error_m,simulated")
    for signal, model in models.items():
        rows = zip(elevation, model.snr_db, model.phase_error, model.code_error, strict=True)
        say("\n".join(f"{e:.1f},{signal},{s:.3f},{p:.6f},{c:.5f},yes" for e, s, p, c in rows))
