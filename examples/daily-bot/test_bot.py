import json
import os
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest

from bot import SECRET, Bot


def demo(method, route, body=None):
    url = f"{os.environ['NADEO_DEMO_URL']}/_proxy/demo/{route}"
    urlopen(Request(url, json.dumps(body).encode(), method=method)).close()


def start(secret):
    """Under --messy, every second day's track has secret times."""
    demo("POST", "reset")
    bot = Bot()
    bot.check()
    if (bot.best.score == SECRET) != secret:
        demo("POST", "clock", {"advance": "24h"})
        bot.check()
    assert (bot.best.score == SECRET) == secret, "start the demo with --messy"
    return bot


def test_a_record_is_announced_once():
    bot = start(secret=False)
    demo("POST", "records", {"mapUid": bot.track, "time": 12345})
    assert bot.check().startswith("New record: 12345 ms by ")
    assert bot.check() is None


def test_each_secret_record_is_announced():
    bot = start(secret=True)
    for _ in range(2):
        demo("POST", "clock", {"advance": "10s"})
        demo("POST", "records", {"mapUid": bot.track, "accountId": bot.best.player, "by": 200})
        assert bot.check().startswith("New record: a secret time by ")
    assert bot.check() is None


@pytest.mark.parametrize("secret", [False, True])
def test_a_removed_cheat_is_no_new_record_and_hides_none(secret):
    bot = start(secret)
    demo("POST", "records", {"mapUid": bot.track, "time": 1000})
    bot.check()
    demo("POST", "records", {"mapUid": bot.track, "remove": True})
    assert bot.check().startswith("The record was removed")
    demo("POST", "records", {"mapUid": bot.track})
    assert bot.check().startswith("New record")


def test_a_secret_runner_up_who_drove_later_is_no_new_record():
    bot = start(secret=True)
    demo("POST", "records", {"mapUid": bot.track, "time": 1000})
    bot.check()
    demo("POST", "clock", {"advance": "10s"})
    demo("POST", "records", {"mapUid": bot.track, "time": 2000})
    assert bot.check() is None
    demo("POST", "records", {"mapUid": bot.track, "remove": True})
    assert bot.check().startswith("The record was removed")


def test_the_next_day_brings_a_new_track():
    bot = start(secret=False)
    demo("POST", "clock", {"advance": "24h"})
    assert bot.check().startswith("New track")


def test_a_record_from_an_outage_is_announced_after_it():
    bot = start(secret=False)
    demo("POST", "faults", {"status": 503, "for": "30s", "path": "/api/token/leaderboard/*"})
    demo("POST", "records", {"mapUid": bot.track})
    with pytest.raises(HTTPError, match="503"):
        bot.check()
    demo("DELETE", "faults")
    assert bot.check().startswith("New record")
