//! However a restricted client addresses a request, only what is on its list reaches Nadeo.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestRunner;

use super::*;

const HOSTS: &[&str] = &[
    "localhost",
    "live-services.trackmania.nadeo.live",
    "LIVE-SERVICES.trackmania.nadeo.live.",
    "prod.trackmania.core.nadeo.online",
    "core.trackmania.nadeo.live",
    "meet.trackmania.nadeo.club",
    "api.trackmania.com",
    "public-ubiservices.ubi.com",
];
const PREFIXES: &[&str] = &[
    "/",
    "/live",
    "/core",
    "/meet",
    "/oauth",
    "/files",
    "/live/live",
    "/_proxy/..",
];
const PATHS: &[&str] = &[
    "/api/token/club/2",
    "/api/token/club/1/activity",
    "/api/token/club/2/activity",
    "/api/token/club/mine",
    "/api/token/club/campaign",
    "/api/token/club/1/edit",
    "/api/token/leaderboard/group/map",
    "/api/token/leaderboard/group/Personal_Best/map/DemoMap_0000000000000000001/top",
    "/api/display-names",
    "/api/user",
    "/api/access_token",
    "/v3/profiles",
    "/v2/authentication/token/basic",
    "/accounts/1/trophies",
];
/// Each takes the place of one slash, or ends the path.
const ODDITIES: &[&str] = &[
    "/", "//", "/../", "/./", "%2F", "/%2e%2e/", "\\", ";/", "/1/../", "/mine/", "/MINE", "%00/",
];

/// Written apart from the proxy's own matching.
fn is_on_list(seen: &Seen, is_friend: bool) -> bool {
    let path = seen.target.split('?').next().unwrap();
    let path = path.strip_suffix('/').unwrap_or(path);
    let segments: Vec<&str> = path.split('/').skip(1).collect();
    let is_plain = |segment: &&str| {
        !segment.is_empty()
            && segment
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    };
    let is_query = seen.method == "POST" && segments.ends_with(&["group", "map"]);
    let is_route = |id: &str| ["mine", "campaign"].contains(&&*id.to_lowercase());
    let is_listed = match (&*seen.api, &segments[..]) {
        ("live", ["api", "token", "club", "1", ..]) => is_friend,
        ("live", ["api", "token", "club", id]) => is_friend && !is_route(id),
        ("live", ["api", "token", "leaderboard", "group", "map"]) => is_friend,
        ("live", ["api", "token", "leaderboard", "group", _, "map", _, "top"]) => !is_friend,
        ("oauth", ["api", "display-names"]) => !is_friend,
        _ => false,
    };
    is_listed && segments.iter().all(is_plain) && (seen.method.is_safe() || is_query)
}

fn any_target() -> impl Strategy<Value = (String, &'static str)> {
    let host = prop_oneof![Just("localhost"), select(HOSTS)];
    let prefix = prop_oneof![3 => Just(""), 1 => select(PREFIXES)];
    let oddity = proptest::option::weighted(0.4, (1..8_usize, select(ODDITIES)));
    let parts = (host, any::<bool>(), prefix, select(PATHS), oddity, 0..8_u8);
    parts.prop_map(|(host, is_absolute, prefix, path, oddity, case)| {
        let mut path = path.to_owned();
        if let Some((slash, oddity)) = oddity {
            match path.match_indices('/').nth(slash) {
                Some((at, _)) => path.replace_range(at..=at, oddity),
                None => path.push_str(oddity),
            }
        }
        if case == 0 {
            path = path.replace("mine", "Mine").replace("club", "Club");
        }
        let start = if is_absolute && host != "localhost" {
            format!("https://{host}")
        } else {
            String::new()
        };
        let query = format!("?profileId={0}&accountId[]={0}", account_id(1));
        (format!("{start}{prefix}{path}{query}"), host)
    })
}

#[test]
fn whatever_reaches_nadeo_is_on_the_clients_list() {
    let method =
        prop_oneof![4 => Just("GET"), 1 => select(&["POST", "PUT", "DELETE", "HEAD", "get"][..])];
    let requests = prop::collection::vec((any::<bool>(), method, any_target()), 150);
    let sent = AtomicUsize::new(0);
    let check = |requests: Vec<(bool, &str, (String, &str))>| {
        on_paused_clock(async {
            let (world, _file) = world_with(&CLIENTS.replace("cache = \"30s\"", "")).await;
            world
                .nadeo
                .script(|seen| (!seen.is_auth()).then(|| status(404)));
            for (is_friend, method, (target, host)) in requests {
                let key = if is_friend { FRIEND } else { PUBLIC };
                let headers =
                    [key, &[("host", host), ("x-http-method-override", "DELETE")]].concat();
                world
                    .send(&format!("{method} {target}"), &headers, "")
                    .await;
                for seen in world
                    .nadeo
                    .take_seen()
                    .iter()
                    .filter(|seen| !seen.is_auth())
                {
                    assert!(
                        is_on_list(seen, is_friend),
                        "{method} {target} at {host} sent {seen:?}"
                    );
                    assert!(!seen.headers.contains_key("x-http-method-override"));
                    sent.fetch_add(1, Relaxed);
                }
            }
        });
        Ok(())
    };
    TestRunner::new(seeded(20)).run(&requests, check).unwrap();
    assert!(
        sent.into_inner() > 100,
        "too few requests were allowed to show anything"
    );
}

#[tokio::test(start_paused = true)]
async fn a_redirect_leads_nowhere_off_the_list() {
    let (world, _file) = world_with(CLIENTS).await;
    let moved = || Fault::Answer(answer(307, &[("location", "/api/token/club/mine")], ""));
    world.nadeo.script(move |_| Some(moved()));
    let reply = world.send(&club(1), FRIEND, "").await;
    world
        .send(&reply.redirect_from(&club(1)), FRIEND, "")
        .await
        .problem(403, "`allow`");
    assert_eq!(world.nadeo.calls().len(), 1);
}
