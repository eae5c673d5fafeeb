"""Sends connections for Nadeo through `nadeo-proxy exec`.

Each of Nadeo's hosts resolves to a loopback address that stands for it, and a socket that connects
there gets a tunnel through the private listener. All other connections are left alone.
"""

from __future__ import annotations

import importlib.util
import json
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

SETTINGS = json.loads(os.environ.get("NADEO_EXEC", '{"hosts": []}'))
ADDRESSES: dict[str, str] = {host: f"127.84.20.{n}" for n, host in enumerate(SETTINGS["hosts"], 1)}
HOSTS = {name: host for host, address in ADDRESSES.items() for name in (host, address)}


def nadeo_host(name: object, port: object = 443) -> str | None:
    if isinstance(name, bytes):
        name = name.decode("latin-1")
    if isinstance(name, str) and port in (443, "443", "https"):
        return HOSTS.get(name.lower().rstrip("."))
    return None


def tunnel(sock: Any, address: object) -> bool:
    """Connects `sock` if the address is Nadeo's. It blocks, but the listener answers at once."""
    host = nadeo_host(*address[:2]) if isinstance(address, tuple) and address else None
    if host is None:
        return False
    # The methods of a TLS socket would encrypt.
    from _socket import socket as plain

    timeout = sock.gettimeout()
    sock.settimeout(timeout or 20)
    try:
        plain.connect(sock, ("127.0.0.1", SETTINGS["port"]))
        key = f"Proxy-Authorization: {SETTINGS['authorization']}"
        plain.sendall(sock, f"CONNECT {host}:443 HTTP/1.1\r\nHost: {host}:443\r\n{key}\r\n\r\n".encode())
        head = b""
        while b"\r\n\r\n" not in head:
            chunk = plain.recv(sock, 4096)
            if not chunk:
                break
            head += chunk
        if not head.startswith(b"HTTP/1.1 200"):
            raise ConnectionRefusedError(f"nadeo-proxy refused the tunnel: {head[:12]!r}")
    finally:
        sock.settimeout(timeout)
    return True


def resolved(host: Any, port: object) -> Any:
    return ADDRESSES.get(nadeo_host(host, port) or "", host)


def patch_socket(socket: Any) -> None:
    getaddrinfo = socket.getaddrinfo
    connect = socket.socket.connect
    connect_ex = socket.socket.connect_ex
    socket.getaddrinfo = lambda host, port, *args, **options: getaddrinfo(resolved(host, port), port, *args, **options)
    socket.socket.connect = lambda self, address: None if tunnel(self, address) else connect(self, address)
    socket.socket.connect_ex = lambda self, address: 0 if tunnel(self, address) else connect_ex(self, address)


def patch_ssl(ssl: Any) -> None:
    """Roots that a client brings, such as certifi's, lack the CA. It can vouch for no other host."""

    def trusting(wrap: Any, name_at: int) -> Any:
        def wrapper(self: Any, *args: Any, **options: Any) -> Any:
            if nadeo_host(args[name_at] if len(args) > name_at else options.get("server_hostname")):
                self.load_verify_locations(cadata=SETTINGS["ca"])
            return wrap(self, *args, **options)

        return wrapper

    ssl.SSLContext.wrap_socket = trusting(ssl.SSLContext.wrap_socket, 4)
    ssl.SSLContext.wrap_bio = trusting(ssl.SSLContext.wrap_bio, 3)


def patch_loop(loop: Any) -> None:
    """For event loops that connect without `socket.connect`: that of Windows, and uvloop."""
    original = loop.sock_connect

    async def sock_connect(self: Any, sock: Any, address: Any) -> None:
        if not tunnel(sock, address):
            await original(self, sock, address)

    loop.sock_connect = sock_connect


def patch_uvloop(uvloop: Any) -> None:
    import socket

    lookup = uvloop.Loop.getaddrinfo
    create = uvloop.Loop.create_connection

    async def getaddrinfo(self: Any, host: Any, port: Any, **options: Any) -> Any:
        return await lookup(self, resolved(host, port), port, **options)

    async def create_connection(self: Any, protocol_factory: Any, host: Any = None, port: Any = None, **options: Any) -> Any:
        if not nadeo_host(host, port):
            return await create(self, protocol_factory, host, port, **options)
        if options.get("ssl") and options.get("server_hostname") is None:
            options["server_hostname"] = host
        options["sock"] = socket.create_connection((host, port))
        return await create(self, protocol_factory, **options)

    uvloop.Loop.getaddrinfo = getaddrinfo
    uvloop.Loop.create_connection = create_connection
    patch_loop(uvloop.Loop)


def patch_aiohttp(resolver: Any) -> None:
    """Where aiodns is installed, aiohttp asks DNS by itself."""
    original = resolver.AsyncResolver.resolve

    async def resolve(self: Any, host: str, port: int = 0, *args: Any, **options: Any) -> Any:
        if nadeo_host(host, port):
            return await resolver.ThreadedResolver().resolve(host, port, *args, **options)
        return await original(self, host, port, *args, **options)

    resolver.AsyncResolver.resolve = resolve


def patch_requests(sessions: Any) -> None:
    """A bundle in the environment overrules `Session.verify`, so that of `exec` is for Nadeo alone."""
    from urllib.parse import urlsplit

    original = sessions.Session.merge_environment_settings
    bundle = SETTINGS.get("requests_bundle", {})

    def merge(self: Any, url: str, proxies: Any, stream: Any, verify: Any, cert: Any) -> Any:
        merged = original(self, url, proxies, stream, verify, cert)
        if merged["verify"] == bundle.get("exec") and not nadeo_host(urlsplit(url).hostname):
            merged["verify"] = bundle.get("own") or (self.verify if verify is None else verify)
        return merged

    sessions.Session.merge_environment_settings = merge


class PatchOnImport:
    """Importing these modules here would slow every start, and gevent must be the first to import ssl."""

    def __init__(self, patches: dict[str, Callable[[Any], None]]) -> None:
        self.patches = patches
        self.finding: set[str] = set()
        for name in patches.keys() & sys.modules.keys():
            self.patch(name, sys.modules[name])

    def patch(self, name: str, module: Any) -> None:
        # A module that is not as expected must still load.
        with suppress(Exception):
            self.patches[name](module)

    def find_spec(self, name: str, path: object = None, target: object = None) -> Any:
        if name not in self.patches or name in self.finding:
            return None
        self.finding.add(name)
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.finding.remove(name)
        if spec is None or not hasattr(spec.loader, "exec_module"):
            return spec
        load = spec.loader.exec_module

        def exec_module(module: Any) -> None:
            load(module)
            # An archive has one loader for all its modules.
            if module.__spec__ is spec:
                self.patch(name, module)

        spec.loader.exec_module = exec_module
        return spec


PATCHES: dict[str, Callable[[Any], None]] = {
    "socket": patch_socket,
    "ssl": patch_ssl,
    "asyncio.proactor_events": lambda module: patch_loop(module.BaseProactorEventLoop),
    "uvloop": patch_uvloop,
    "aiohttp.resolver": patch_aiohttp,
    "requests.sessions": patch_requests,
}
sys.meta_path.insert(0, PatchOnImport(PATCHES))
