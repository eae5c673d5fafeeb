//! The file agrees with itself, with the simulator and with the route rules.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::json::{int, items, text};
use crate::support::openapi::{self, DOCUMENT, Documented, operations, violations};
use crate::support::*;

/// Reads that the demo has no answer for.
const NOT_SIMULATED: [&str; 2] = ["getMapsByAccount", "getRoomPassword"];
/// Nadeo keeps a match for a month, and the examples name one of the demo's first.
const STRICT: &[&str] = &["--strict", "--now", "2024-01-02T19:00:00Z"];

async fn start_demo(home: &Path, flags: &[&str]) -> Process {
    let settings = [("listen", "127.0.0.1:0"), ("rate", "400")];
    Process::start(command(home, &settings).arg("demo").args(flags)).await
}

async fn send_example(proxy: &Process, operation: &Documented) -> Reply {
    send_to(proxy, operation, &operation.example_target()).await
}

async fn send_to(proxy: &Process, operation: &Documented, target: &str) -> Reply {
    let line = format!("{} {target}", operation.method);
    let bearer = format!("Bearer {}", sim::PLAYER_TOKEN);
    let mut headers = Vec::new();
    if operation.object["x-accounts"] == json!(["player"]) {
        headers.push(("authorization", bearer.as_str()));
    }
    let body = operation.json_body().get("example").map(Value::to_string);
    proxy.send(&line, &headers, body.unwrap_or_default()).await
}

#[tokio::test]
async fn the_route_needs_no_key_and_the_command_no_account() {
    let rig = Rig::start(&[("client_key", "a-key-of-some-length")]).await;
    let reply = rig.get("/_proxy/openapi.json").await;
    assert_eq!(reply.assert_ok().header("content-type"), "application/json");
    assert!(reply.json()["paths"] == DOCUMENT["paths"]);

    let home = tempfile::tempdir().unwrap();
    let output = run(command(home.path(), &[]).arg("openapi"), "").await;
    assert!(output.assert_ok() == openapi::TEXT);
}

#[tokio::test]
async fn the_served_file_leads_back_to_the_proxy_that_served_it() {
    let rig = Rig::start(&[]).await;
    let own = rig.proxy.address.to_string();
    for (host, base) in [
        (own.as_str(), format!("http://{own}/")),
        ("localhost:8420", "http://localhost:8420/".into()),
        // As a web server passes it on, without its prefix.
        ("localhost", "https://localhost/nadeo/".into()),
    ] {
        let path = "/_proxy/openapi.json";
        let file = rig.proxy.send(path, &[("host", host)], "").await.json();
        let loaded_from = reqwest::Url::parse(&format!("{base}{}", &path[1..])).unwrap();
        let server = loaded_from.join(text(&file["servers"][0]["url"])).unwrap();
        assert_eq!(server.as_str(), base);
    }
}

#[tokio::test]
async fn each_example_runs_in_both_demos_and_its_answer_fits_its_schema() {
    check_examples(&[]).await;
    check_examples(STRICT).await;
}

async fn check_examples(flags: &[&str]) {
    let home = tempfile::tempdir().unwrap();
    let demo = start_demo(home.path(), flags).await;
    let mut problems = Vec::new();
    for operation in operations() {
        let (id, schema) = (
            text(&operation.object["operationId"]),
            operation.answer_schema(),
        );
        let is_form = operation.path == "/api/access_token";
        if is_form || operation.method != "GET" && schema.is_null() {
            continue;
        }
        let reply = send_example(&demo, &operation).await;
        if NOT_SIMULATED.contains(&id) {
            assert_eq!(reply.status, 404, "{id}");
        } else if operation.object["responses"][reply.status.to_string()].is_null() {
            problems.push(format!("{id}: {} {}", reply.status, reply.text()));
        } else if reply.status == 200 {
            assert!(
                ![json!({}), json!([])].contains(&reply.json()) || id.ends_with("Teams"),
                "{id}"
            );
            let found = violations(schema, &reply.json());
            problems.extend(
                found
                    .iter()
                    .take(3)
                    .map(|problem| format!("{id}: {problem}")),
            );
        }
    }
    assert!(problems.is_empty(), "{problems:#?}");
}

/// Postman's import ticks every optional parameter.
#[tokio::test]
async fn each_read_works_with_the_examples_of_all_its_parameters() {
    let home = tempfile::tempdir().unwrap();
    let demo = start_demo(home.path(), STRICT).await;
    let mut problems = Vec::new();
    for operation in operations().filter(|it| !it.answer_schema().is_null()) {
        // Nadeo takes only one of this route's two lists, and the usual example has the other.
        let has_two_lists = operation.path == "/maps/";
        let target = operation.target_with(|it| !has_two_lists || it["name"] == "mapIdList");
        if target == operation.example_target() {
            continue;
        }
        let reply = send_to(&demo, &operation, &target).await;
        let is_empty = ["", "[]", "{}"].contains(&reply.text().trim());
        if reply.status != 200 || is_empty || !reply.header("x-proxy-warning").is_empty() {
            problems.push(format!("{target}: {} {:.200}", reply.status, reply.text()));
        }
    }
    assert!(problems.is_empty(), "{problems:#?}");
}

#[tokio::test]
async fn the_proxys_own_error_is_a_problem() {
    let rig = Rig::start(&[("client_key", "a-key-of-some-length")]).await;
    let reply = rig.proxy.send("/zones/", &[], "").await;
    let schema = json!({ "$ref": "#/components/schemas/Problem" });
    assert_eq!(reply.status, 401);
    assert_eq!(violations(&schema, &reply.json()), [""; 0]);
}

#[test]
fn the_check_sees_a_missing_field_an_extra_one_and_a_wrong_type() {
    let schema = json!({ "$ref": "#/components/schemas/ZoneLeaderboard" });
    let with = |entry: &Value| json!({ "zoneId": "", "zoneName": "", "top": [entry] });
    let good = json!({ "accountId": "", "zoneId": "", "zoneName": "", "position": 1, "score": 2 });
    assert_eq!(violations(&schema, &with(&good)), [""; 0]);
    let [mut missing, mut extra, mut wrong] = [(); 3].map(|()| good.clone());
    missing.as_object_mut().unwrap().remove("accountId");
    extra["more"] = json!(1);
    wrong["score"] = Value::Null;
    for entry in [missing, extra, wrong] {
        assert!(!violations(&schema, &with(&entry)).is_empty(), "{entry}");
    }
}

#[test]
fn each_operation_is_complete_and_its_examples_fit_their_schemas() {
    let mut ids = BTreeSet::new();
    for operation in operations() {
        let (object, path) = (operation.object, operation.path);
        assert!(ids.insert(text(&object["operationId"])), "{path}");
        assert!(
            items(&DOCUMENT["tags"])
                .iter()
                .any(|tag| tag["name"] == object["tags"][0]),
            "{path}"
        );
        let in_path = operation.parameters().filter(|it| it["in"] == "path");
        assert_eq!(in_path.count(), path.matches('{').count(), "{path}");
        assert!(!operation.example_target().contains('{'), "{path}");
        let body = Some(operation.json_body()).filter(|body| !body.is_null());
        for part in operation.parameters().chain(body) {
            let example = part.get("example").expect(path);
            assert_eq!(violations(&part["schema"], example), [""; 0], "{path}");
        }
    }
}

#[test]
fn a_route_has_pages_if_it_has_an_offset_and_the_largest_is_its_maximum() {
    for operation in operations() {
        let (paging, path) = (&operation.object["x-paging"], operation.path);
        let named = |name: &Value| operation.parameters().find(|it| it["name"] == *name);
        assert_eq!(
            named(&json!("offset")).is_some(),
            paging.is_object(),
            "{path}"
        );
        if paging.is_object() {
            let maximum = named(&paging["size"]).unwrap()["schema"].get("maximum");
            assert_eq!(paging["largest"], maximum.map_or(100, int), "{path}");
        }
    }
}

#[tokio::test]
async fn a_route_that_the_simulator_closes_to_a_server_is_marked_so() {
    let options = Options {
        server_account: true,
        ..Options::default()
    };
    let nadeo = Nadeo::with(options, None).await;
    let proxy = nadeo.proxy(&[]).await;
    for operation in operations().filter(|it| it.method == "GET") {
        if items(&operation.object["x-accounts"]).contains(&json!("server")) {
            let reply = send_example(&proxy, &operation).await;
            assert!(reply.status < 400, "{}: {reply:?}", operation.path);
        }
    }
}

#[test]
fn each_path_in_the_route_rules_is_in_the_catalogue_or_is_a_family_of_its_paths() {
    fn paths_in(value: &toml::Value) -> Vec<&str> {
        match value {
            toml::Value::String(text) if text.starts_with('/') => vec![text],
            toml::Value::Array(values) => values.iter().flat_map(paths_in).collect(),
            toml::Value::Table(table) => table.values().flat_map(paths_in).collect(),
            _ => Vec::new(),
        }
    }
    // The names of parameters and a last slash make no difference.
    let shape = |path: &str| -> String {
        let segments = path.split_terminator('/');
        segments
            .map(|it| {
                if it.starts_with('{') {
                    "{}/".into()
                } else {
                    format!("{it}/")
                }
            })
            .collect()
    };
    let known: Vec<String> = operations().map(|it| shape(it.path)).collect();
    let rules = toml::Value::Table(include_str!("../../config/routes.toml").parse().unwrap());
    let mut paths = paths_in(&rules);
    assert!(paths.contains(&"/zones/") && paths.contains(&"/api/me/*"));
    paths.retain(|path| match path.strip_suffix('*') {
        Some(family) => !known.iter().any(|known| known.starts_with(&shape(family))),
        None => !known.contains(&shape(path)),
    });
    assert_eq!(paths, [""; 0]);
}
