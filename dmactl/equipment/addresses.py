"""Telling when two addresses lead to one piece of equipment. Nothing is opened, and no host name is looked up."""

import os
import re
from contextlib import suppress
from pathlib import Path

from dmactl.settings import ArraySettings, Bench, find_backend

_COM_PORT = re.compile(r"(?:\\\\\.\\)?COM0*([0-9]+):?", re.IGNORECASE)
_SERIAL_RESOURCE = re.compile(r"ASRL(.+?)(?:::INSTR)?", re.IGNORECASE)
_RESOURCE = re.compile(r"(tcpip|gpib|usb)([0-9]*)::(.+?)(?:::(?:instr|socket|raw))?")
_SOCKET = re.compile(r"(tcp|udp)://(.+):([0-9]{1,5})/?", re.IGNORECASE)
# An instrument offers these side by side. Other ports and names may be different instruments behind one gateway.
_USUAL_SERVICES = {"", "inst0", "hislip0", "hislip0,4880", "5025"}
_THIS_COMPUTER = {"localhost", "127.0.0.1", "[::1]"}
_ADDRESS_KEY = re.compile(r"(.*_)?(port|addr(ess)?|host(name)?|ip|url|uri|device|resource|serial(_number)?)|path")


def normal_names(address: str) -> set[str]:
    """Each spelling of an address gives the same name. A link to a device has two: its own, and the device's."""
    address = address.strip()
    if serial := _SERIAL_RESOURCE.fullmatch(address):
        address = f"COM{serial[1]}" if serial[1].isdecimal() else serial[1]
    if port := _COM_PORT.fullmatch(address):
        return {f"COM{port[1]}"}
    if resource := _RESOURCE.fullmatch(address.lower()):
        return {_resource_name(*resource.groups())}
    if url := _SOCKET.fullmatch(address.lower()):
        return {f"{url[1]} {'localhost' if url[2] in _THIS_COMPUTER else url[2].rstrip('.')} {int(url[3])}"}
    if not _is_path(address):
        return {address.lower()}
    paths = (str(Path(address).absolute()), os.path.realpath(address))
    return {re.sub(r"^/dev/cu\.", "/dev/tty.", os.path.normcase(path)) for path in paths}  # macOS has both


def array_addresses(bench: Bench) -> list[str]:
    """Where the bench's array is. Empty for the twin, and for a plug-in whose keys do not say."""
    backend = find_backend("array", bench.array.backend)
    if backend.addresses:
        return list(backend.addresses(bench))
    keys = {
        key: str(value.absolute() if isinstance(value, Path) else value)
        for key, value in bench.array
        if key not in ArraySettings.model_fields and _ADDRESS_KEY.fullmatch(key)
        if isinstance(value, str | int | Path) and not isinstance(value, bool) and value != ""
    }
    if len(keys) == 1:
        (address,) = keys.values()
        if _is_path(address) or _COM_PORT.fullmatch(address) or _SOCKET.fullmatch(address) or "::" in address:
            return [address]
    listed = ", ".join(f"{key} {value}" for key, value in sorted(keys.items()))
    return [f"the {bench.array.backend} array ({listed})"] if keys else []


def _is_path(address: str) -> bool:
    return "://" not in address and (Path(address).is_absolute() or os.path.lexists(address))


def _resource_name(bus: str, board: str, rest: str) -> str:
    if bus == "tcpip":
        host, _, service = rest.rpartition("::") if re.search(r"::[^\]]*$", rest) else (rest, "", "")
        host, service = "localhost" if host in _THIS_COMPUTER else host.rstrip("."), _decimal(service)
        return f"tcpip {host}" if service in _USUAL_SERVICES else f"tcpip {host} {service}"
    parts = rest.split("::")
    if bus == "usb":  # maker, model and serial number name the unit, on whichever interface
        return " ".join(["usb", *map(_decimal, parts[:2]), *parts[2:3]])
    return " ".join([f"gpib{int(board or 0)}", *map(_decimal, parts)])


def _decimal(text: str) -> str:
    with suppress(ValueError):
        return str(int(text, 16 if text.startswith("0x") else 10))
    return text
