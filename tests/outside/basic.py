"""Prints a URL's body. urllib sends the password only once a 401 has offered Basic."""

import sys
import urllib.request

key, url = sys.argv[1:]
passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
passwords.add_password(None, url, "any", key)
opener = urllib.request.build_opener(urllib.request.HTTPBasicAuthHandler(passwords))
print(opener.open(url).read().decode())
