"""Runs in Home Assistant's own Python: `boot.py FOLDER PORT` serves on loopback until standard input closes.

Plain `hass` will not do. It loads analytics and discovery, and after a fault it may listen on every address.
"""

import asyncio
import json
import os
import sys
import traceback
from datetime import timedelta
from pathlib import Path

from homeassistant import bootstrap, config, core, loader
from homeassistant.components import calendar, climate
from homeassistant.components.http import config as http
from homeassistant.components.network import util as network

LOOPBACK = "127.0.0.1"


class RangeThermostat(climate.ClimateEntity):
    """As many American ones are: a low and a high set-point, and no stated step."""

    _attr_name = "Range"
    _attr_hvac_mode = climate.HVACMode.HEAT_COOL
    _attr_hvac_modes = (climate.HVACMode.HEAT_COOL,)
    _attr_supported_features = climate.ClimateEntityFeature.TARGET_TEMPERATURE_RANGE
    _attr_native_temperature_unit = "°C"
    _attr_native_target_temperature_low = 20
    _attr_native_target_temperature_high = 25

    async def async_set_temperature(self, target_temp_low, target_temp_high, **_):
        self._attr_native_target_temperature_low = target_temp_low
        self._attr_native_target_temperature_high = target_temp_high


def stay_on_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto", "socket.sendmsg") and arguments[1] is not None:
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if host != LOOPBACK:
        raise PermissionError(f"{event} to {host!r}: tests use {LOOPBACK} alone")


def store_address(folder, port):
    """Home Assistant would give up an `http` section of its YAML after five minutes, for its default."""
    address = http.HTTP_STORAGE_SCHEMA({"server_host": LOOPBACK, "server_port": port, "ip_ban_enabled": False})
    confirmed = {**address, http.HTTP_CONFIG_CREATED_AT: "2026-01-01T00:00:00+00:00"}
    confirmed |= dict.fromkeys((http.HTTP_CONFIG_ERROR, http.HTTP_CONFIG_ERROR_MESSAGE))
    data = {http.KEY_STABLE: confirmed, http.KEY_PENDING: None, http.KEY_YAML_MIGRATION_DONE: True}
    versions = {"version": http.STORAGE_VERSION, "minor_version": http.STORAGE_MINOR_VERSION}
    (folder / ".storage").mkdir(exist_ok=True)
    (folder / ".storage" / http.STORAGE_KEY).write_text(json.dumps({"key": http.STORAGE_KEY, **versions, "data": data}))


def add_test_actions(hass):
    """What the REST API cannot do."""
    writes = []

    @core.callback
    def report(call):
        hass.states.async_set(**call.data)

    @core.callback
    def keep_write(event):
        if event.data["service"] == climate.SERVICE_SET_TEMPERATURE:
            writes.append(event.data["service_data"].get("temperature"))

    @core.callback
    def take_writes(_):
        taken, writes[:] = list(writes), []
        return {"writes": taken}

    async def delete_event(call):
        await hass.data[calendar.DATA_COMPONENT].get_entity("calendar.sessions").async_delete_event(call.data["uid"])

    hass.bus.async_listen("call_service", keep_write)
    hass.services.async_register("test", "report", report)
    hass.services.async_register("test", "delete_event", delete_event)
    hass.services.async_register("test", "take_writes", take_writes, supports_response=core.SupportsResponse.ONLY)


async def new_token(hass, group):
    user = await hass.auth.async_create_user(group, group_ids=[group])
    kind = {"token_type": "long_lived_access_token", "access_token_expiration": timedelta(days=1)}
    return hass.auth.async_create_access_token(await hass.auth.async_create_refresh_token(user, None, "Tests", **kind))


async def serve(folder, port):
    store_address(folder, port)
    bootstrap.DEFAULT_INTEGRATIONS.clear()
    network.async_get_source_ip = lambda _: LOOPBACK  # the real one points a socket at the internet
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    assert await bootstrap.async_from_config_dict(await config.async_hass_config_yaml(hass), hass)
    if not hass.config_entries.async_entries("local_calendar"):
        await hass.config_entries.flow.async_init(
            "local_calendar", context={"source": "user"}, data={"calendar_name": "Sessions"}
        )
    await hass.data[climate.DATA_COMPONENT].async_add_entities([RangeThermostat()])
    add_test_actions(hass)
    await hass.async_start()
    print(await new_token(hass, "system-admin"), await new_token(hass, "system-users"), flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(stay_on_loopback)
    try:
        asyncio.new_event_loop().run_until_complete(serve(Path(sys.argv[1]), int(sys.argv[2])))
    except Exception:
        traceback.print_exc()
    os._exit(0)  # the recorder's thread outlives a start that failed
