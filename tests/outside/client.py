"""A script as people write them: its own login, its own refresh, Nadeo's hosts in the code."""

import base64
import json
import os
import ssl
import sys

import requests

CORE = "https://prod.trackmania.core.nadeo.online"
LIVE = "https://live-services.trackmania.nadeo.live"
OAUTH = "https://api.trackmania.com"
MAP, PLAYER = sys.argv[1:]

pair = requests.post(
    f"{CORE}/v2/authentication/token/basic",
    auth=("any", "thing"),
    json={"audience": "NadeoLiveServices"},
).json()
pair = requests.post(
    f"{CORE}/v2/authentication/token/refresh",
    headers={"Authorization": f"nadeo_v1 t={pair['refreshToken']}"},
).json()
claims = json.loads(base64.b64decode(pair["accessToken"].split(".")[1] + "=="))
live = {"Authorization": f"nadeo_v1 t={pair['accessToken']}"}
name = requests.get(f"{LIVE}/api/token/map/{MAP}", headers=live).json()["name"]
board = requests.get(f"{LIVE}/api/token/leaderboard/group/Personal_Best/map/{MAP}/top", headers=live)
assert board.json()["tops"][0]["top"][0]["accountId"]

grant = {"grant_type": "client_credentials", "client_id": "any", "client_secret": "thing"}
token = requests.post(f"{OAUTH}/api/access_token", data=grant).json()["access_token"]
names = requests.get(
    f"{OAUTH}/api/display-names",
    params={"accountId[]": PLAYER},
    headers={"Authorization": f"Bearer {token}"},
).json()
print(f"{claims['aun']}: {name}, {names[PLAYER]}")


class Strict(requests.adapters.HTTPAdapter):
    """Verifies as Python 3.13 and later do by default."""

    def proxy_manager_for(self, proxy, **options):
        context = ssl.create_default_context(cafile=os.environ["SSL_CERT_FILE"])
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return super().proxy_manager_for(proxy, ssl_context=context, **options)


session = requests.Session()
session.mount("https://", Strict())
print(session.get(f"{CORE}/zones/").json()[0]["name"])
