//! The schemas fit what Nadeo gives, and keep to what all generators read.

use serde_json::{Value, json};

use crate::support::openapi::{DOCUMENT, assert_fits, operations, resolve, violations};

fn field(schema: &str, name: &str) -> &'static Value {
    &DOCUMENT["components"]["schemas"][schema]["properties"][name]
}

#[test]
fn a_match_fits_before_its_results_and_after_its_server_is_gone() {
    let finished = json!({
        "id": 7, "liveId": "LID-MTCH-7", "name": "Final", "startDate": 1, "endDate": 2,
        "status": "COMPLETED", "participantType": "team", "serverStatus": "DELETED",
        "joinLink": null, "publicConfig": null, "manialink": "", "mediaUrl": "",
    });
    assert_fits("/api/matches/7", &finished);
    let player = json!({
        "participant": "a", "position": 0, "teamPosition": null, "rank": null, "score": null,
        "mvp": false, "leaver": null, "eliminated": false,
    });
    assert_fits("/api/matches/7/participants", &json!([player]));
    let team = json!({ "position": 0, "rank": null, "score": null });
    assert_fits("/api/matches/7/teams", &json!([team]));
    let results = json!({
        "matchLiveId": "LID-MTCH-7", "roundPosition": 0, "scoreUnit": "point",
        "results": [{ "participant": "a", "rank": null, "score": null, "zone": "World", "team": "Red" }],
        "teams": [{ "team": "Red", "position": 0, "rank": null, "score": null }],
    });
    assert_fits("/api/matches/7/results", &results);
}

#[test]
fn a_room_fits_with_a_running_server_and_with_its_marked_exceptions() {
    let server = json!({ "joinLink": "#qjoin=a", "playerCount": 2, "currentMapUid": "b", "starting": false });
    for (name, value, fits) in [
        ("serverInfo", server, true),
        ("serverInfo", json!(null), true),
        ("scriptSettings", json!([]), true),
        ("scriptSettings", json!(["S_TimeLimit"]), false),
        ("maps", json!({ "0": "a", "2": "b" }), true),
        ("maps", json!({ "0": 1 }), false),
    ] {
        let found = violations(field("Room", name), &value);
        assert_eq!(found.is_empty(), fits, "{name}: {value}: {found:?}");
    }
    assert_fits("/api/display-names", &json!([]));
}

#[test]
fn each_status_is_a_number_and_each_operation_has_a_success() {
    for operation in operations() {
        let responses = operation.object["responses"].as_object().unwrap();
        let mut statuses = responses.keys().filter(|status| *status != "default");
        let path = operation.path;
        assert!(statuses.all(|it| it.parse::<u16>().is_ok()), "{path}");
        assert!(responses.keys().any(|it| it.starts_with("20")), "{path}");
    }
}

#[test]
fn each_field_has_a_type_and_each_array_has_items() {
    fn check(value: &Value, at: &str) {
        let Some(object) = value.as_object() else {
            let list = value.as_array().into_iter().flatten();
            return list.for_each(|item| check(item, at));
        };
        assert!(
            value["type"] != "array" || value["items"].is_object(),
            "{at}"
        );
        for (name, field) in value["properties"].as_object().into_iter().flatten() {
            let field = resolve(field);
            let has_type = ["type", "oneOf", "anyOf"]
                .iter()
                .any(|key| field.get(key).is_some());
            assert!(has_type, "{at}/{name}");
        }
        for (name, part) in object {
            check(part, &format!("{at}/{name}"));
        }
    }
    check(&DOCUMENT, "");
}
