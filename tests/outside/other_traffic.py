"""Calls a host with a private CA in each way that requests has for that. `ca.pem` is the CA."""

import os
import sys

import requests
import urllib3

URL = sys.argv[1]
urllib3.disable_warnings()


def is_trusted(verify):
    session = requests.Session()
    session.verify = verify
    try:
        session.get(URL)
    except requests.exceptions.SSLError:
        return False
    return True


assert is_trusted("ca.pem")
assert is_trusted(False)
assert is_trusted(True) == ("TRUSTED_BY_VARIABLE" in os.environ)
print("all as usual")
