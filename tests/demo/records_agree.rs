//! Whatever records are set or removed, every route that shows records tells the same story.

use std::collections::HashSet;
use std::sync::LazyLock;
use std::time::{Duration, UNIX_EPOCH};

use proptest::prelude::*;
use serde_json::{Value, json};

use super::client::{board, straight};
use crate::support::sim::{RecordError, map_id};
use crate::support::*;

/// The first week's Weekly Shorts. Records are set on the first two of its five maps.
const FIRST_MAP: u64 = 100_001;
const SEASON: &str = "5ea50000-0000-4000-8000-000000030d41";
const CLUB: &str = "/club/9";
/// The last of them is from outside the world, and so on no leaderboard at first.
const PLAYERS: [u64; 7] = [0, 8, 21, 28, 600, 1200, 5000];

#[derive(Clone, Debug, PartialEq)]
struct Row {
    player: String,
    zone: String,
    time: u64,
    set_at: u64,
}

#[derive(Clone, Debug)]
struct Attempt {
    map: usize,
    player: Option<u64>,
    /// The time of the row at this place, and so much faster. Zero makes a tie.
    time: Option<(usize, u64)>,
    /// The player's record, or the world record, is removed instead.
    is_removal: bool,
}

/// The five leaderboards before anything happens, and the club's members.
static AT_FIRST: LazyLock<(Vec<Vec<Row>>, Vec<String>)> = LazyLock::new(|| {
    on_paused_clock(async {
        let nadeo = Simulator::new(Options::default());
        let mut boards = Vec::new();
        for map in FIRST_MAP..FIRST_MAP + 5 {
            boards.push(whole_board(&nadeo, map).await);
        }
        let members = live(&nadeo, format!("/api/token{CLUB}/member?length=250")).await;
        let members = rows(&members["clubMemberList"]).map(|row| text(&row["accountId"]));
        (boards, members.collect())
    })
});

async fn live(nadeo: &Simulator, target: String) -> Value {
    let reply = straight(nadeo, &format!("GET /live{target}"), String::new()).await;
    reply.assert_ok().json()
}

async fn core(nadeo: &Simulator, target: String) -> Value {
    let reply = straight(nadeo, &format!("GET /core{target}"), String::new()).await;
    reply.assert_ok().json()
}

fn rows(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().unwrap().iter()
}

fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}

async fn whole_board(nadeo: &Simulator, map: u64) -> Vec<Row> {
    let mut all = Vec::new();
    for offset in (0..1300).step_by(100) {
        let query = format!("onlyWorld=true&length=100&offset={offset}");
        let page = live(nadeo, format!("{}/top?{query}", board(&map_uid(map)))).await;
        for row in rows(&page["tops"][0]["top"]) {
            assert_eq!(row["position"], all.len() + 1);
            all.push(Row {
                player: text(&row["accountId"]),
                zone: text(&row["zoneId"]),
                time: row["score"].as_u64().unwrap(),
                set_at: row["timestamp"].as_u64().unwrap(),
            });
        }
    }
    all
}

#[track_caller]
fn assert_lists<'a>(shown: &Value, expected: impl Iterator<Item = &'a Row>) {
    let shown = rows(shown).map(|row| json!([row["position"], row["accountId"], row["score"]]));
    let expected = (1..).zip(expected);
    let expected = expected.map(|(position, row)| json!([position, row.player, row.time]));
    assert_eq!(shown.collect::<Value>(), expected.collect::<Value>());
}

fn remove(nadeo: &Simulator, expected: &mut Vec<Row>, attempt: &Attempt) {
    let uid = map_uid(FIRST_MAP + attempt.map as u64);
    let named = attempt.player.map(account_id);
    let player = nadeo.remove_record(&uid, named.as_deref()).unwrap();
    assert_eq!(&player, named.as_ref().unwrap_or(&expected[0].player));
    expected.retain(|row| row.player != player);
}

/// Makes the attempt, and does to `expected` what a leaderboard should do.
async fn attempt(nadeo: &Simulator, expected: &mut Vec<Row>, attempt: &Attempt) {
    let uid = map_uid(FIRST_MAP + attempt.map as u64);
    let named = attempt.player.map(account_id);
    let time = attempt.time.map(|(place, by)| expected[place].time - by);
    let own = |player: &str| expected.iter().position(|row| row.player == player);
    let outcome = nadeo.set_record(&uid, named.as_deref(), time);
    let before = named.as_deref().and_then(own).map(|at| expected[at].time);
    if let (Some(before), Some(time)) = (before, time)
        && time > before
    {
        return assert_eq!(outcome.unwrap_err(), RecordError::SlowerThan(before));
    }
    let record = outcome.unwrap();
    match time {
        Some(time) => assert_eq!(record.time, time),
        None => assert!(record.time < expected[0].time),
    }
    match named {
        Some(named) => assert_eq!(record.account_id, named),
        None => assert!(![&expected[0].player, &account_id(0)].contains(&&record.account_id)),
    }
    if before == Some(record.time) {
        return;
    }
    if let Some(at) = own(&record.account_id) {
        assert!(record.time < expected.remove(at).time);
    }
    let query = format!("/accounts/zones?accountIdList={}", record.account_id);
    let row = Row {
        zone: text(&core(nadeo, query).await[0]["zoneId"]),
        player: record.account_id,
        time: record.time,
        set_at: nadeo.unix_time().as_secs(),
    };
    let behind = expected.partition_point(|other| other.time <= row.time);
    expected.insert(behind, row);
}

async fn check_live(nadeo: &Simulator, map: u64, expected: &[Row]) {
    let board = board(&map_uid(map));
    assert_eq!(whole_board(nadeo, map).await, expected);

    let in_season = board.replace("Personal_Best", SEASON);
    let top = live(nadeo, format!("{in_season}/top")).await;
    assert_lists(&top["tops"][0]["top"], expected.iter().take(5));

    let zone = &expected[0].zone;
    let top = live(nadeo, format!("{board}/top?zoneId={zone}")).await;
    let in_zone = expected.iter().filter(|row| row.zone == *zone);
    assert_lists(&top["tops"][0]["top"], in_zone.take(5));

    let in_club = || {
        expected
            .iter()
            .filter(|row| AT_FIRST.1.contains(&row.player))
    };
    let top = live(nadeo, format!("{board}{CLUB}/top?length=100")).await;
    assert_lists(&top["top"], in_club());
    let is_own = |row: &&Row| row.player == account_id(0);
    let own = expected.iter().find(is_own).map(|row| row.time);
    let in_own_club = live(nadeo, format!("{board}{CLUB}")).await;
    assert_eq!(in_own_club["score"].as_u64(), own);
    let position = in_club()
        .position(|row| is_own(&row))
        .map(|ahead| ahead + 1);
    assert_eq!(in_own_club["position"], json!(position));

    let unasked = live(nadeo, format!("{board}/surround/0/0")).await;
    assert_eq!(unasked["tops"][0]["top"][0]["score"].as_u64(), own);
    for asked in [expected[0].time, expected[3].time + 1]
        .into_iter()
        .chain(own)
    {
        let score = asked.min(own.unwrap_or(asked));
        let others = expected.iter().filter(|row| !is_own(row));
        let (faster, slower): (Vec<_>, Vec<_>) = others.partition(|row| row.time < score);
        let mut around = Vec::from_iter(faster.last().map(|row| json!([row.player, row.time])));
        around.push(json!([account_id(0), score]));
        around.extend(slower.first().map(|row| json!([row.player, row.time])));
        let query = format!("onlyWorld=true&score={asked}");
        let shown = live(nadeo, format!("{board}/surround/1/1?{query}")).await;
        let shown = &shown["tops"][0]["top"];
        let pairs = rows(shown).map(|row| json!([row["accountId"], row["score"]]));
        assert_eq!(pairs.collect::<Vec<_>>(), around);
        assert_eq!(shown[0]["position"], faster.len().max(1));
    }

    let body = json!({ "maps": [{ "mapUid": map_uid(map), "groupUid": "Personal_Best" }] });
    let line = "POST /live/api/token/leaderboard/group/map";
    let placed = straight(nadeo, line, body.to_string())
        .await
        .assert_ok()
        .json();
    let position = own.map(|own| expected.partition_point(|row| row.time < own) + 1);
    assert_eq!(placed[0]["score"].as_u64(), own);
    assert_eq!(
        placed[0]["zones"][0]["ranking"]["position"],
        json!(position)
    );

    let author =
        live(nadeo, format!("/api/token/map/{}", map_uid(map))).await["authorTime"].as_u64();
    let slowest = expected.iter().rfind(|row| Some(row.time) <= author);
    let medals = live(nadeo, format!("{board}/medals")).await;
    assert_eq!(medals["medals"][0]["accountId"], slowest.unwrap().player);
}

/// Core's routes that list this player's record, which has this ID.
fn core_lists(map: u64, player: &str, id: &str) -> [String; 5] {
    let map = map_id(map);
    let by_account = format!("/v2/mapRecords/by-account?mapId={map}&accountIdList={player}");
    [
        format!("{by_account}&seasonId={SEASON}"),
        by_account,
        format!("/mapRecords?mapIdList={map}&accountIdList={player}"),
        format!("/v2/accounts/{player}/mapRecords?mapIdList={map}"),
        format!("/v2/mapRecords/by-id?mapRecordIdList={id}"),
    ]
}

/// Asked of an untouched world, since no change gives a record another ID.
async fn record_id(map: u64, player: &str) -> String {
    let untouched = Simulator::new(Options::default());
    let query = format!("mapId={}&accountIdList={player}", map_id(map));
    let listed = core(&untouched, format!("/v2/mapRecords/by-account?{query}")).await;
    text(&listed[0]["mapRecordId"])
}

async fn check_removed(nadeo: &Simulator, map: u64, expected: &[Row]) {
    let left: HashSet<&String> = expected.iter().map(|row| &row.player).collect();
    let at_first = &AT_FIRST.0[(map - FIRST_MAP) as usize];
    for row in at_first.iter().filter(|row| !left.contains(&row.player)) {
        let id = record_id(map, &row.player).await;
        for target in core_lists(map, &row.player, &id) {
            assert_eq!(core(nadeo, target).await, json!([]));
        }
        for rest in ["", "/replay"] {
            let line = format!("GET /core/mapRecords/{id}{rest}");
            assert_eq!(straight(nadeo, &line, String::new()).await.status, 404);
        }
    }
}

async fn check_core(nadeo: &Simulator, map: u64, expected: &[Row]) {
    let is_named = |row: &&Row| PLAYERS.map(account_id).contains(&row.player);
    for row in expected.iter().filter(is_named).chain(&expected[..2]) {
        let id = record_id(map, &row.player).await;
        for target in core_lists(map, &row.player, &id) {
            let record = &core(nadeo, target).await[0];
            assert_eq!(record["recordScore"]["time"], row.time);
            let set_at =
                humantime::parse_rfc3339(&text(&record["timestamp"]).replace("+00:00", "Z"));
            assert_eq!(set_at.unwrap(), UNIX_EPOCH + secs(row.set_at));
        }
    }
}

async fn check_points(nadeo: &Simulator, boards: &[Vec<Row>]) {
    // `None` for the player from outside, who has points where no leaderboard lists them.
    let points_of = |player: &str| {
        let place = |board: &Vec<Row>| board.iter().position(|row| row.player == player);
        let points = boards.iter().filter_map(place).map(|at| 40_000 / (at + 1));
        (player != account_id(PLAYERS[6])).then(|| points.sum::<usize>())
    };
    let group = format!("/api/token/leaderboard/group/{SEASON}");
    let world = live(nadeo, format!("{group}/top?onlyWorld=true&length=100")).await;
    let club = live(nadeo, format!("{group}{CLUB}/top?length=100")).await;
    for top in [&world["tops"][0]["top"], &club["top"]] {
        let shown = |row: &Value| text(&row["sp"]).parse::<usize>().unwrap();
        assert!(rows(top).is_sorted_by(|a, b| shown(a) >= shown(b)));
        for row in rows(top) {
            let points = points_of(&text(&row["accountId"]));
            assert!(points.is_none_or(|points| points == shown(row)), "{row}");
        }
    }
    let holder = &boards[0][0].player;
    let mut top = rows(&world["tops"][0]["top"]);
    let listed = top.find(|row| row["accountId"] == *holder).unwrap();
    let own = live(nadeo, format!("{group}?accountId={holder}")).await;
    assert_eq!(own["sp"], listed["sp"]);
    assert_eq!(own["zones"][0]["ranking"]["position"], listed["position"]);
}

fn attempts() -> impl Strategy<Value = Vec<Attempt>> {
    let player = prop::option::weighted(0.7, prop::sample::select(&PLAYERS[..]));
    let place = prop_oneof![0..6_usize, 0..1100_usize];
    let time = prop::option::weighted(0.7, (place, 0..3_u64));
    let attempt = (0..2_usize, player, time, prop::bool::weighted(0.3));
    let attempt = attempt.prop_map(|(map, player, time, is_removal)| Attempt {
        map,
        player,
        time,
        is_removal,
    });
    prop::collection::vec(attempt, 1..25)
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn every_route_shows_the_same_records(attempts in attempts()) {
        let mut boards = AT_FIRST.0.clone();
        on_paused_clock(async {
            let nadeo = Simulator::new(Options::default());
            for step in &attempts {
                nadeo.skip(Duration::from_mins(1));
                if step.is_removal {
                    remove(&nadeo, &mut boards[step.map], step);
                } else {
                    attempt(&nadeo, &mut boards[step.map], step).await;
                }
            }
            for (map, expected) in (FIRST_MAP..).zip(&boards[..2]) {
                check_live(&nadeo, map, expected).await;
                check_core(&nadeo, map, expected).await;
                check_removed(&nadeo, map, expected).await;
            }
            check_points(&nadeo, &boards).await;
        });
    }
}
