//! `doctor`: each check can fail, and a run is small, harmless and safe to share.

use std::collections::BTreeSet;
use std::time::Instant;

use base64::prelude::*;
use serde_json::{Value, json};

use crate::support::*;

const AGENT: &str = "secret-project / someone@example.org";

struct Report(Value);

impl Report {
    /// The IDs of the checks with this result.
    fn with(&self, result: &str) -> Vec<&str> {
        let checks = self.0["checks"].as_array().unwrap().iter();
        checks
            .filter(|check| check["result"] == result)
            .map(|check| check["id"].as_str().unwrap())
            .collect()
    }

    fn fix(&self, id: &str) -> &str {
        let mut checks = self.0["checks"].as_array().unwrap().iter();
        checks.find(|check| check["id"] == id).unwrap()["fix"]
            .as_str()
            .unwrap()
    }
}

/// Also asserts what holds for every run.
async fn doctor(nadeo: &Nadeo, settings: Settings<'_>) -> Report {
    nadeo.take_seen();
    let mut command = nadeo.command(&[&[("user_agent", AGENT)], settings].concat());
    let output = run(command.args(["doctor", "--json"]), "").await;
    let report = Report(serde_json::from_str(&output.out).expect(&output.err));
    assert_eq!(
        output.code,
        Some(i32::from(!report.with("fail").is_empty())),
        "{output:?}"
    );
    assert_eq!(report.0["version"], env!("CARGO_PKG_VERSION"));
    assert!(nadeo.seen().len() <= 30, "{} requests", nadeo.seen().len());
    assert!(nadeo.calls().iter().all(|seen| seen.method == "GET"));
    assert_shareable(nadeo, &output);
    report
}

fn private() -> [&'static str; 8] {
    // Every simulated player's ID begins with `acc00000`, and every token with `eyJ`.
    [
        sim::LOGIN,
        sim::PASSWORD,
        sim::CLIENT_ID,
        sim::CLIENT_SECRET,
        "DemoAccount",
        "acc00000",
        "eyJ",
        AGENT,
    ]
}

fn assert_shareable(nadeo: &Nadeo, output: &Output) {
    let home = nadeo.home.path().to_str().unwrap();
    for detail in private().into_iter().chain([home, "SimPlayer"]) {
        assert!(
            !output.out.contains(detail) && !output.err.contains(detail),
            "{detail} in {output:?}"
        );
    }
}

enum Break {
    Set(Settings<'static>),
    /// Requests that hold these words get this status and body.
    Answer(&'static str, u16, String),
    /// Makes the answer to a list of one on `/maps/by-uid/` differ.
    ListOfOne,
    /// Adds the unknown map to what `/maps/by-uid/` gives.
    UnknownKept,
    /// The list route with this path gives its maps in the order that this makes.
    Order(&'static str, fn(&mut [&str])),
    /// A rule says that Core's single map is its list's item, and it is not.
    SingleCore,
    /// A running proxy wants a key.
    Key,
}

fn ok(words: &'static str, body: Value) -> Break {
    Break::Answer(words, 200, body.to_string())
}

/// With a body that repeats everything private.
fn error(words: &'static str, status: u16) -> Break {
    let echo = private().join(" ");
    Break::Answer(
        words,
        status,
        json!({ "message": echo, "detail": echo }).to_string(),
    )
}

fn login(audience: &'static str, claims: Value) -> Break {
    let payload = BASE64_URL_SAFE_NO_PAD.encode(claims.to_string());
    ok(
        audience,
        json!({ "accessToken": format!("eyJhbGciOiJIUzI1NiJ9.{payload}.c2ln") }),
    )
}

async fn broken(nadeo: &Nadeo, how: Break) -> Report {
    let found = |body: Value| Fault::Answer(answer(200, &[], body.to_string()));
    let uids = |seen: &Seen| {
        let list = seen.target.strip_prefix("/maps/by-uid/?mapUidList=")?;
        Some(
            list.split(',')
                .map(|uid| json!({ "mapUid": uid }))
                .collect::<Vec<_>>(),
        )
    };
    match how {
        Break::Set(settings) => return doctor(nadeo, settings).await,
        Break::Key => {
            let proxy = nadeo
                .proxy(&[("client_key", "a-long-enough-client-key")])
                .await;
            return doctor(nadeo, &[("listen", &proxy.address.to_string())]).await;
        }
        Break::Answer(words, status, body) => nadeo.script(move |seen| {
            let request = format!("{} {}", seen.target, String::from_utf8_lossy(&seen.body));
            request
                .contains(words)
                .then(|| Fault::Answer(answer(status, &[], body.clone())))
        }),
        Break::Order(path, arrange) => nadeo.script(move |seen| {
            // Every map route gives the same small items, so that only the order is wrong.
            let item = |uid: &str| json!({ "uid": uid, "mapUid": uid });
            let Some((asked, list)) = seen.target.split_once("?mapUidList=") else {
                return Some(found(item(seen.target.strip_prefix("/api/token/map/")?)));
            };
            let mut uids: Vec<&str> = list
                .split(',')
                .filter(|uid| uid.starts_with("Demo"))
                .collect();
            let is_core = asked.starts_with("/maps/");
            if asked == path {
                arrange(&mut uids);
            } else if is_core {
                uids.sort_unstable();
            }
            let maps: Value = uids.iter().copied().map(item).collect();
            let wrapped = json!({ "mapList": maps, "itemCount": uids.len() });
            Some(found(if is_core { maps } else { wrapped }))
        }),
        Break::SingleCore => {
            let rule = "[[route]]\npath = '/maps/{mapId}'\nsame_item_as = '/maps/by-id/'";
            nadeo.write("same.toml", rule);
            nadeo.script(move |seen| {
                seen.target
                    .starts_with("/maps/3a9")
                    .then(|| found(json!({})))
            });
            return doctor(nadeo, &[("routes_file", "same.toml")]).await;
        }
        Break::ListOfOne => {
            nadeo.script(move |seen| Some(found(uids(seen).filter(|uids| uids.len() == 1)?.into())))
        }
        Break::UnknownKept => nadeo.script(move |seen| Some(found(uids(seen)?.into()))),
    }
    doctor(nadeo, &[]).await
}

#[tokio::test]
async fn each_check_passes_until_its_assumption_is_broken() {
    let other_map = json!({ "name": private().join(" "), "author": account_id(0) });
    let cases = [
        ("settings", Break::Set(&[("rate", sim::PASSWORD)])),
        ("warnings", Break::Set(&[("user_agent", "")])),
        (
            "account",
            Break::Set(&[NO_LOGIN[0], NO_LOGIN[1], NO_OAUTH[0], NO_OAUTH[1]]),
        ),
        ("state_folder", Break::Set(&[("state_dir", "file/state")])),
        ("proxy", Break::Key),
        ("token_core", error("NadeoServices", 401)),
        ("token_live", error("NadeoLiveServices", 401)),
        ("token_oauth", error("/api/access_token", 401)),
        (
            "claims_core",
            login(
                "NadeoServices",
                json!({ "iat": 1, "exp": 3601, "aud": "NadeoServices" }),
            ),
        ),
        (
            "claims_live",
            login(
                "NadeoLiveServices",
                json!({ "iat": 1, "rat": 1801, "exp": 3601 }),
            ),
        ),
        ("read_core", error("nadeo_proxy_probe", 500)),
        ("read_live", error("/campaign/month", 404)),
        (
            "read_meet",
            Break::Answer("/api/competitions", 200, private().join(" ")),
        ),
        ("read_oauth", error("/api/display-names", 403)),
        ("list_array", ok("/maps/by-uid/", json!({ "maps": [] }))),
        ("list_array", Break::UnknownKept),
        ("list_wrapped", ok("/get-multiple", json!([]))),
        (
            "list_wrapped",
            ok("/get-multiple", json!({ "mapList": [], "itemCount": 0 })),
        ),
        (
            "list_object",
            ok("accountId[]=acc", json!([{ "accountId": account_id(1) }])),
        ),
        ("list_alone", Break::ListOfOne),
        ("order_core", Break::Order("/maps/by-uid/", |_| {})),
        (
            "order_live",
            Break::Order("/api/token/map/get-multiple", |uids| uids.sort_unstable()),
        ),
        (
            "order_live",
            Break::Order("/api/token/map/get-multiple", |uids| uids.reverse()),
        ),
        ("single_core", Break::SingleCore),
        ("single_live", ok("/api/token/map/Demo", other_map)),
        ("spelling", ok("/maps/?", json!([]))),
        (
            "countdown",
            ok("/campaign/month", json!({ "monthList": [] })),
        ),
        (
            "countdown",
            ok(
                "/campaign/month",
                json!({ "relativeNextRequest": 1_800_000_000 }),
            ),
        ),
        (
            "end_date",
            ok(
                "/api/competitions",
                json!([{ "id": 1, "endDate": 1_800_000_000_000_u64 }]),
            ),
        ),
    ];
    let sound = doctor(&Nadeo::start().await, &[]).await;
    assert_eq!(
        sound.with("pass").len(),
        sound.0["checks"].as_array().unwrap().len(),
        "{:#}",
        sound.0
    );
    assert_eq!(
        BTreeSet::from_iter(sound.with("pass")),
        cases.iter().map(|(id, _)| *id).collect()
    );

    for (id, how) in cases {
        let nadeo = Nadeo::start().await;
        nadeo.write("file", "");
        let report = broken(&nadeo, how).await;
        let mut failed = report.with("fail");
        // The simulator does not know a token that the test made up.
        failed.retain(|other| !id.starts_with("claims") || other.starts_with("claims"));
        assert_eq!(failed, [id], "{:#}", report.0);

        // A fix that is a rule or a setting ends the failure.
        let fix = report.fix(id);
        let rule: Vec<_> = fix.lines().filter(|line| line.starts_with("  ")).collect();
        nadeo.write("rules.toml", rule.join("\n"));
        let setting = match fix {
            _ if fix.contains("`routes_file`") => ("routes_file", "rules.toml"),
            _ if fix.contains("`merge = false`") => ("merge", "false"),
            _ => continue,
        };
        assert_eq!(doctor(&nadeo, &[setting]).await.0["ok"], true, "{id}");
    }
}

#[tokio::test]
async fn a_running_proxy_sends_the_reads_as_written_and_keeps_its_tokens() {
    let key = ("client_key", "a-long-enough-client-key");
    for server_account in [false, true] {
        let nadeo = Nadeo::with(
            Options {
                server_account,
                ..Options::default()
            },
            None,
        )
        .await;
        let proxy = nadeo.proxy(&[key]).await;
        let listen = proxy.address.to_string();
        let mut runs = Vec::new();
        for _ in 0..2 {
            let report = doctor(&nadeo, &[("listen", &listen), key]).await;
            assert_eq!(
                (&report.0["ok"], &report.0["proxy"]),
                (&json!(true), &json!("running"))
            );
            assert_eq!(
                (nadeo.logins(), nadeo.refreshes(), nadeo.seen().len()),
                (2, 0, 3 + 11)
            );
            let targets: Vec<_> = nadeo.calls().into_iter().map(|seen| seen.target).collect();
            // The next run finds all that it asks for in the cache.
            for target in &targets {
                proxy
                    .send(target, &[("x-proxy-key", key.1)], "")
                    .await
                    .assert_ok();
            }
            runs.push(targets);
        }
        assert_eq!(runs[0], runs[1]);
    }
}

#[tokio::test]
async fn what_the_account_cannot_ask_is_not_checked() {
    let nadeo = Nadeo::with(
        Options {
            server_account: true,
            ..Options::default()
        },
        None,
    )
    .await;
    nadeo.script(|seen| seen.target.starts_with("/maps/?").then(|| status(401)));
    let report = doctor(&nadeo, &NO_OAUTH).await;
    assert_eq!(report.0["ok"], true);
    assert_eq!(
        report.with("not checked"),
        ["token_oauth", "read_oauth", "list_object", "spelling"]
    );
}

#[tokio::test]
async fn a_deprecated_route_that_is_gone_is_not_checked() {
    for code in [400, 401, 404, 405, 410] {
        let nadeo = Nadeo::start().await;
        nadeo.script(move |seen| seen.target.starts_with("/maps/?").then(|| status(code)));
        let report = doctor(&nadeo, &[]).await;
        assert_eq!(report.0["ok"], true, "{code}");
        assert_eq!(report.with("not checked"), ["spelling"], "{code}");
    }
}

#[tokio::test]
async fn retries_count_towards_the_bound() {
    let nadeo = Nadeo::start().await;
    let mut calls = 0;
    nadeo.script(move |seen| {
        calls += u32::from(!seen.is_auth());
        (!seen.is_auth() && calls % 3 != 0).then_some(Fault::Drop)
    });
    let report = doctor(&nadeo, &[]).await;
    assert!(
        report.0.to_string().contains("retries have used up"),
        "{:#}",
        report.0
    );
}

#[tokio::test]
async fn it_fails_quickly_with_no_token() {
    for setting in [("password", "wrong"), ("core_url", "http://127.0.0.1:0")] {
        let (nadeo, started) = (Nadeo::start().await, Instant::now());
        let report = doctor(&nadeo, &[setting]).await;
        assert_eq!(report.with("fail"), ["token_core", "token_live"]);
        assert!(report.with("not checked").contains(&"list_array"));
        assert!(started.elapsed() < secs(10));
    }
}

#[tokio::test]
async fn the_text_gives_each_result_and_fix_and_owns_up_to_a_demo() {
    let nadeo = Nadeo::start().await;
    nadeo.script(|seen| seen.target.starts_with("/maps/?").then(|| status(200)));
    let output = run(nadeo.command(&NO_OAUTH).arg("doctor"), "").await;
    assert_shareable(&nadeo, output.failed(1, &[]));
    for words in ["\npass ", "\nfail ", "\nnot checked ", "`merge = false`"] {
        assert!(output.out.contains(words), "{output:?}");
    }

    let demo = Process::start(nadeo.command(&[]).arg("demo"))
        .await
        .ready()
        .await;
    let listen = demo.address.to_string();
    let output = run(nadeo.command(&[("listen", &listen)]).arg("doctor"), "").await;
    assert!(output.assert_ok().contains("That is a demo"));
}

#[tokio::test]
async fn a_listen_that_would_stop_the_proxy_fails() {
    let nadeo = Nadeo::start().await;
    let other_program = Nadeo::start().await;
    let taken = other_program.base.trim_start_matches("http://");
    for listen in ["0.0.0.0:0", taken] {
        let report = doctor(&nadeo, &[("listen", listen)]).await;
        assert_eq!(report.with("fail"), ["settings"], "{listen}");
        assert!(report.0.to_string().contains("`listen`"));
        assert!(report.with("pass").contains(&"read_live"));
    }
}
