//! Cups, with their qualifiers, rounds and matches.

use serde_json::{Value, json};

use super::check::Check;
use super::list;
use super::report::kind_of;

const CUPS: &str = "/api/cups-of-the-day?length=100";
const CURRENT: &str = "/api/cup-of-the-day/current";
const MATCH: &str = "/api/matches/{match}";
const HOUR: u64 = 3600;

pub(super) async fn check(check: &mut Check) {
    let answer = check.read(CUPS).await;
    let cups: Vec<&Value> = list(&answer["COTDs"]).collect();
    if !cups.is_empty() {
        let holds = !cups.iter().all(|cup| is_crossplay(cup));
        check.judge(
            CUPS,
            "competition.partition",
            "other platforms' cups too",
            holds,
            "only crossplay",
        );
    }
    current(check, &cups).await;
    check
        .read_each(&["/api/competitions", "/api/challenges"])
        .await;
    let now = check.now();
    let ended = cups
        .iter()
        .find(|cup| is_crossplay(cup) && time(cup, "endDate") + HOUR < now);
    ended_cup(check, ended.copied().unwrap_or(&Value::Null)).await;
    old_match(check, &cups).await;
}

fn is_crossplay(cup: &Value) -> bool {
    cup["competition"]["partition"] == "crossplay"
}

/// Too small to overflow a sum.
fn time(cup: &Value, field: &str) -> u64 {
    cup[field].as_u64().unwrap_or(0).min(u32::MAX.into())
}

async fn current(check: &mut Check, cups: &[&Value]) {
    let running = check.read(CURRENT).await;
    let Some(newest) = cups.iter().find(|cup| is_crossplay(cup)) else {
        return check.skip("a cup's hours", "no cup was found");
    };
    let (start, end, now) = (
        time(newest, "startDate"),
        time(newest, "endDate"),
        check.now(),
    );
    let holds = (start + 2 * HOUR..start + 3 * HOUR).contains(&end);
    check.judge(CUPS, "a cup's length", "2 to 3 hours", holds, "another");
    // Near its start or its end, either answer is right.
    if (start + 300..end.saturating_sub(300)).contains(&now) {
        check.judge(
            CURRENT,
            "during a cup",
            "the cup",
            running.is_object(),
            "none",
        );
        running_match(check, &running).await;
        return;
    }
    if now > end + 300 && time(&running, "startDate") <= start {
        check.judge(CURRENT, "between cups", "204", running.is_null(), "a cup");
    }
    check.skip("a match that is running", "no cup was under way");
}

/// Learns the IDs down to the cup's first match, and gives that as its round lists it.
async fn first_match(check: &mut Check, cup: &Value) -> Value {
    check.learn("competitionId", &cup["competition"]["id"]);
    let rounds = check.read("/api/competitions/{competitionId}/rounds").await;
    check.learn("roundId", &rounds[0]["id"]);
    let listed = check.read("/api/rounds/{roundId}/matches").await["matches"][0].clone();
    check.learn("compMatchId", &listed["id"]);
    check.learn("match", &listed["clubMatchLiveId"]);
    listed
}

async fn running_match(check: &mut Check, cup: &Value) {
    first_match(check, cup).await;
    if check.read(MATCH).await["status"] != "ONGOING" {
        return check.skip(
            "a match that is running",
            "the cup's first match was not running",
        );
    }
    let target = "/api/matches/{match}/participants";
    let players = check.read(target).await;
    let holds = list(&players).any(|player| player["rank"].is_null());
    check.judge(
        target,
        "answer[].rank, during the match",
        "null",
        holds,
        "a rank for everyone",
    );
}

async fn ended_cup(check: &mut Check, cup: &Value) {
    let listed = first_match(check, cup).await;
    check.learn("challengeId", &cup["challenge"]["id"]);
    if !listed.is_null() {
        let holds =
            ["challengeId", "roundId"].map(|name| check.id(name) != check.id("competitionId"));
        let subject = "the IDs of a cup's competition, challenge and round";
        check.judge(
            CUPS,
            subject,
            "different numbers",
            holds == [true; 2],
            "the same",
        );
    }
    let ranking = check
        .read("/api/competitions/{competitionId}/leaderboard")
        .await;
    check.learn("participant", &ranking[0]["participant"]);
    check
        .refuses(
            "/api/competitions/{competitionId}/leaderboard?length=256",
            "with a length of 256",
        )
        .await;
    let others = [
        "/api/competitions/{competitionId}",
        "/api/competitions/{competitionId}/participants",
        "/api/competitions/{competitionId}/participants/{participant}/matches",
        "/api/competitions/{competitionId}/mode-teams",
        "/api/challenges/{challengeId}",
        "/api/challenges/{challengeId}/leaderboard",
        "/api/matches/{compMatchId}/results?length=255",
        "/api/matches/{match}/participants",
        "/api/matches/{match}/teams",
    ];
    check.read_each(&others).await;
    check
        .refuses("/api/matches/{match}/results", "with a live ID")
        .await;

    let game = check.read(MATCH).await;
    if game["status"] == "COMPLETED" {
        for field in ["joinLink", "publicConfig"] {
            let subject = format!("answer.{field}, after the end");
            check.judge(
                MATCH,
                &subject,
                "null",
                game[field].is_null(),
                kind_of(&game[field]),
            );
        }
        let holds = game["id"] != listed["id"];
        check.judge(
            MATCH,
            "answer.id",
            "another ID than its round lists",
            holds,
            "the same",
        );
    } else {
        check.skip("a match that has ended", "none was found");
    }
    qualifier_records(check, cup).await;
}

/// A cup is played on the track of its day.
async fn qualifier_records(check: &mut Check, cup: &Value) {
    let months = check.read("/api/token/campaign/month?length=2").await;
    let start = time(cup, "startDate");
    let mut days = list(&months["monthList"]).flat_map(|month| list(&month["days"]));
    let day =
        days.find(|day| (time(day, "startTimestamp")..time(day, "endTimestamp")).contains(&start));
    check.learn("cup's map", day.map_or(&Value::Null, |day| &day["mapUid"]));
    if let Some(day) = day {
        // On the two nights when the clocks change, it is an hour more or less.
        let after = start - time(day, "startTimestamp");
        let holds = after % HOUR < 600 && matches!(after / HOUR, 0 | 7..=9 | 15..=17);
        let expected = "just after its track's, or 8 or 16 hours later";
        check.judge(CUPS, "a cup's start", expected, holds, "another time");
    }
    let records = "/api/challenges/{challengeId}/records/maps/{cup's map}";
    check.read(records).await;
    check
        .gives(
            &format!("{records}?offset=1000000"),
            "past the last record",
            404,
        )
        .await;
}

/// The list is newest first, so its rate says where the cups of 60 days ago are.
async fn old_match(check: &mut Check, cups: &[&Value]) {
    let subject = "two months after the match";
    let span = cups.last().map_or(0, |oldest| {
        check.now().saturating_sub(time(oldest, "startDate"))
    });
    let offset = (cups.len() as u64 * 60 * 24 * HOUR).checked_div(span);
    check.learn("offset of old cups", &json!(offset));
    let old = check
        .read("/api/cups-of-the-day?length=20&offset={offset of old cups}")
        .await;
    let before = check.now().saturating_sub(45 * 24 * HOUR);
    let Some(cup) =
        list(&old["COTDs"]).find(|cup| is_crossplay(cup) && time(cup, "endDate") < before)
    else {
        return check.skip(
            &format!("GET /api/matches/{{matchId}}, {subject}"),
            "no cup that old was found",
        );
    };
    first_match(check, cup).await;
    check.gives(MATCH, subject, 404).await;
}
