"""Announces each track of the day, and each world record on it."""

import json
import os
import sys
import time
from typing import Any, NamedTuple
from urllib.request import urlopen

BASE = os.environ.get("NADEO_DEMO_URL", "http://localhost:8420")
# The score of a time that the map's author hides. Only the fastest are hidden, so it sorts right.
SECRET = -1


class Record(NamedTuple):
    player: str
    score: int
    date: int

    def describe(self) -> str:
        # With no name to give, Nadeo answers with an empty list.
        names = get(f"/api/display-names?accountId[]={self.player}") or {}
        score = "a secret time" if self.score == SECRET else f"{self.score} ms"
        return f"{score} by {names.get(self.player, 'someone')}"


def get(path: str) -> Any:
    with urlopen(BASE + path) as answer:
        return json.load(answer)


def todays_track() -> str:
    # Two months, because a month's first track comes only in the evening.
    months = get("/api/token/campaign/month?length=2&offset=0")["monthList"]
    days = [day for month in months for day in reversed(month["days"])]
    return str(next(day["mapUid"] for day in days if day["mapUid"] and day["relativeStart"] <= 0))


def top_records(track: str) -> list[Record]:
    board = get(f"/api/token/leaderboard/group/Personal_Best/map/{track}/top?onlyWorld=true&length=100&offset=0")
    rows = [row for zone in board.get("tops", []) for row in zone["top"]]
    return [Record(row["accountId"], row["score"], row["timestamp"]) for row in rows]


def is_beaten(before: Record, top: list[Record]) -> bool:
    if top[0].score == before.score == SECRET:
        # A later date is not enough: after a removal, the runner-up may have one too.
        still_stands = any(row.player == before.player and row.date >= before.date for row in top)
        return top[0].date > before.date and still_stands
    return top[0].score < before.score


def news(before: Record | None, top: list[Record]) -> str | None:
    now = top[0]
    if before is None or is_beaten(before, top):
        return f"New record: {now.describe()}"
    if (now.player, now.date) == (before.player, before.date):
        return None
    return f"The record was removed. The best is now {now.describe()}"


class Bot:
    track = ""
    best: Record | None = None

    def check(self) -> str | None:
        """Gives the message to post, or None. It changes the bot only after all requests have worked."""
        track = todays_track()
        top = top_records(track)
        if track != self.track:
            message: str | None = f"New track: {get(f'/api/token/map/{track}')['name']}"
        elif not top:
            # An empty leaderboard may be Nadeo's mistake, so it is no removal.
            return None
        else:
            message = news(self.best, top)
        self.track = track
        self.best = top[0] if top else None
        return message


if __name__ == "__main__":
    bot = Bot()
    while True:
        try:
            if message := bot.check():
                print(message, flush=True)
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:  # An outage, or an odd answer.
            print(repr(error), file=sys.stderr)
        time.sleep(5)
