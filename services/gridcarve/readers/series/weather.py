"""Weather as the output of a MW of PV or of wind turbines."""

import re
from dataclasses import replace

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.readers.keys import setting
from gridcarve.readers.series.columns import height_m, quantity_of, unit_of, weather_columns
from gridcarve.readers.series.file import Reading

_POWER_PER_KELVIN = -0.0037
_INVERTER_EFFICIENCY = 0.96
_SHEAR = 1 / 7
# The Vestas V90/2000 GS, from the Open Energy Platform's turbine library.
_CURVE_M_S = (3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 25)
_CURVE_KW = (0, 75, 190, 354, 582, 883, 1240, 1604, 1893, 2005, 2027, 2030, 2030)


def pv_output(reading: Reading) -> Floats:
    """AC output per MW of panels, by the PVWatts model. Nothing clips it: sizing chooses the converter."""
    from pvlib import pvsystem, temperature

    file, keys, weather = reading.file, reading.keys, _weather(reading)
    irradiance = np.maximum(_in_own_unit(reading), 0)
    _check(reading, irradiance, 1600, "W/m2")
    quantity = quantity_of(file.table, reading.column) or "ghi"
    if quantity in ("plane", "plane_beam"):
        if keys.HasField("tilt_degrees") or keys.HasField("azimuth_degrees"):
            raise InputError.at(file.place, "this irradiance is on a plane already. Delete the tilt and azimuth keys.")
        plane = absorbed = irradiance
        mounting = "on the file's plane"
    elif quantity == "ghi":
        plane, absorbed, mounting = _on_plane(reading, irradiance, weather)
    else:
        raise InputError.at(file.place, f"{reading.label} is only a part of the light. Set `column` to the global one.")
    air = np.nan_to_num(weather.get("air", np.array(20.0)), nan=20)
    speed = np.clip(np.nan_to_num(weather.get("speed", np.array(1.0)), nan=1), 0, 50)
    _check(reading, np.abs(air) + 0 * plane, 70, "degrees Celsius")
    rack = temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    direct_current = pvsystem.pvwatts_dc(
        absorbed, temperature.sapm_cell(plane, air, speed, **rack), 1, _POWER_PER_KELVIN
    )
    losses = setting(keys, "losses")
    file.note(
        f"PV is modelled from {reading.label} with pvlib: open-rack panels {mounting}, {100 * _POWER_PER_KELVIN:g} % "
        f"per kelvin{'' if 'air' in weather else ' in air of 20 °C'}, {100 * losses:g} % losses, and an inverter of "
        f"{100 * _INVERTER_EFFICIENCY:g} %."
    )
    return np.asarray(direct_current * (1 - losses) * _INVERTER_EFFICIENCY)


def wind_output(reading: Reading) -> Floats:
    keys, speed = reading.keys, reading.values * reading.unit.factor
    _check(reading, np.abs(speed), 100, "m/s")
    measured_m = keys.measured_at_m or height_m(reading.name) or reading.file.origin.wind_height_m
    hub_m = setting(keys, "hub_height_m")
    reading.file.note(
        f"Wind is modelled from {reading.label}: taken from {measured_m:g} m to a hub at {hub_m:g} m by the 1/7 power "
        "law, through the power curve of a Vestas V90 of 2 MW, without losses."
    )
    output = np.interp(speed * (hub_m / measured_m) ** _SHEAR, _CURVE_M_S, _CURVE_KW, right=0) / max(_CURVE_KW)
    if measured_m < hub_m / 2:
        reading.file.warn(
            f"Wind's capacity factor of {np.nanmean(output):.1%} rests on speeds at {measured_m:g} m, which say little "
            f"of a hub at {hub_m:g} m. Prefer output or speeds at hub height."
        )
    return output


def _check(reading: Reading, values: Floats, limit: float, unit: str) -> None:
    if (beyond := values > limit).any():
        at = int(beyond.argmax())
        raise InputError.at(reading.place(at), f"no weather reaches {values[at]:g} {unit}. Correct it, or its unit.")


def _in_own_unit(reading: Reading) -> Floats:
    """Light is in W/m2 then, even if the file has its sum over each step."""
    return reading.values * reading.unit.factor * (60 / reading.timeline.lengths if reading.unit.is_per_step else 1)


def _weather(reading: Reading) -> dict[str, Floats]:
    file, weather = reading.file, {}
    for quantity, column in weather_columns(file.table).items():
        is_light = quantity not in ("air", "speed")
        unit = reading.unit if is_light and reading.keys.unit else unit_of(file.table, file.origin, column)
        if unit.kind == "unknown" and is_light:
            raise InputError.at(
                file.place, f"{file.table.header[column]} is in no unit that gridcarve knows. Set `unit`."
            )
        values = _in_own_unit(replace(reading, unit=unit, values=file.numbers(column)[reading.timeline.rows]))
        fahrenheit = re.search(r"[(°\[ ]F\b", file.table.header[column])
        weather[quantity] = (values - 32) / 1.8 if fahrenheit else values
    return weather


def _on_plane(reading: Reading, ghi: Floats, weather: dict[str, Floats]) -> tuple[Floats, Floats, str]:
    """Irradiance on the panels, the part of it that their glass lets through, and how they stand."""
    import pandas as pd
    from pvlib import iam, irradiance, solarposition

    keys, line, sampled = reading.keys, reading.timeline, reading.file.origin.sampled_minutes
    if reading.site is None:
        raise InputError.at(reading.file.place, "PV from weather needs the site. Set `latitude` and `longitude`.")
    if "instant" in reading.name.lower():
        sampled = sampled or 0
    latitude, longitude = reading.site
    offset = line.offset
    if offset is None:
        offset = 60 * round(longitude / 15)
        reading.file.note(f"The sun's position takes the stamps to be in UTC{offset // 60:+} (`time_zone`).")
    into_step = line.phase + (sampled or 0) if line.phase or sampled is not None else line.lengths / 2
    times = pd.to_datetime(line.minutes + into_step - offset, unit="m", utc=True)
    sun = solarposition.ephemeris(times, latitude, longitude)
    _check_noon(reading, ghi, sun["solar_time"].to_numpy())

    zenith, azimuth, day = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy(), times.dayofyear.to_numpy()
    parts = weather if {"dni", "dhi"} <= weather.keys() else irradiance.erbs(ghi, sun["zenith"].to_numpy(), day)
    if parts is not weather:
        reading.file.note(f"{reading.label} was split into direct and diffuse light by the Erbs model.")
    tilt = keys.tilt_degrees if keys.HasField("tilt_degrees") else min(round(abs(latitude)), 35)
    facing = keys.azimuth_degrees if keys.HasField("azimuth_degrees") else 180 * (latitude >= 0)
    dni, dhi = np.maximum(parts["dni"], 0) * (zenith < 90), np.maximum(parts["dhi"], 0)
    _check(reading, np.fmax(dni, dhi), 1600, "W/m2")
    light = irradiance.get_total_irradiance(
        tilt, facing, zenith, azimuth, dni, ghi, dhi, irradiance.get_extra_radiation(day), albedo=0.2, model="haydavies"
    )
    through_glass = iam.physical(irradiance.aoi(tilt, facing, zenith, azimuth))
    mounting = f"at {latitude:g}, {longitude:g}, tilted {tilt:g}° and facing {facing:g}°"
    return light["poa_global"], light["poa_direct"] * through_glass + light["poa_diffuse"], mounting


def _check_noon(reading: Reading, ghi: Floats, solar_hours: Floats) -> None:
    """Light that is not centred on the sun's noon shows a wrong clock or site, and would be modelled wrongly."""
    hours = np.angle(np.nansum(ghi * np.exp(2j * np.pi * (solar_hours - 12) / 24))) * 12 / np.pi
    if abs(hours) > 0.75 and len(ghi) * reading.timeline.step > 7 * 1440:
        problem = f"the light peaks {abs(hours):.1f} h {'after' if hours > 0 else 'before'} the sun does at this site."
        remedy = "Check `time_zone`, `stamps` and `longitude`."
        if abs(hours) > 2:
            raise InputError.at(reading.file.place, f"{problem} {remedy}")
        reading.file.warn(f"{problem.capitalize()} {remedy}")
