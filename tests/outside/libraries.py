"""Fetches the first URL with each of Python's usual clients, and prints the name in each answer."""

import asyncio
import http.client
import json
import ssl
import sys
import urllib.request

import aiohttp
import certifi
import httpx
import requests
import urllib3
import uvloop

URL = sys.argv[1]


def with_http_client():
    _, _, host, path = URL.split("/", 3)
    connection = http.client.HTTPSConnection(host)
    connection.request("GET", f"/{path}")
    return json.load(connection.getresponse())


def own_roots():
    return ssl.create_default_context(cafile=certifi.where())


async def with_httpx():
    async with httpx.AsyncClient(trust_env=False) as client:
        return (await client.get(URL)).json()


async def with_aiohttp(resolver=aiohttp.DefaultResolver):
    connector = aiohttp.TCPConnector(resolver=resolver())
    async with aiohttp.ClientSession(connector=connector) as session, session.get(URL) as response:
        return await response.json()


CLIENTS = {
    "requests": lambda: requests.get(URL).json(),
    "requests with certifi, as after a redirect": lambda: (
        requests.Session().send(requests.Request("GET", URL).prepare(), verify=True).json()
    ),
    "urllib": lambda: json.load(urllib.request.urlopen(URL)),
    "urllib3": lambda: urllib3.request("GET", URL).json(),
    "http.client": with_http_client,
    "httpx": lambda: httpx.get(URL).json(),
    "httpx with its own roots": lambda: httpx.get(URL, verify=own_roots()).json(),
    "httpx ignoring the environment": lambda: httpx.get(URL, trust_env=False).json(),
    "httpx on asyncio": lambda: asyncio.run(with_httpx()),
    "httpx on uvloop": lambda: uvloop.run(with_httpx()),
    "aiohttp": lambda: asyncio.run(with_aiohttp(aiohttp.ThreadedResolver)),
    "aiohttp with aiodns": lambda: asyncio.run(with_aiohttp()),
    "aiohttp on uvloop": lambda: uvloop.run(with_aiohttp()),
}
for name, client in CLIENTS.items():
    print(f"{name}: {client()['name']}")
