//! Each parser under seeded input that is almost right. `harness::parsers` says what must hold.

use base64::prelude::*;
use nadeo_proxy::harness::{parsers, settings};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestRunner;

use crate::support::*;

fn pieces(from: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(select(from), 0..most).prop_map(|pieces| pieces.concat())
}

/// Damages half of the texts, and checks that the parser both accepts and rejects some.
fn check(parser: fn(&[u8]) -> bool, texts: impl Strategy<Value = String>) {
    let damage = prop::option::of(prop::collection::vec(
        (any::<prop::sample::Index>(), any::<Option<u8>>()),
        1..4,
    ));
    let outcomes = std::cell::Cell::new([0, 0]);
    let result = TestRunner::new(seeded(600)).run(&(texts, damage), |(text, damage)| {
        let mut bytes = text.into_bytes();
        for (at, byte) in damage.into_iter().flatten() {
            let at = at.index(bytes.len() + 1);
            match byte {
                Some(byte) => bytes.insert(at, byte),
                None => bytes.truncate(at),
            }
        }
        let mut counts = outcomes.get();
        counts[usize::from(parser(&bytes))] += 1;
        outcomes.set(counts);
        Ok(())
    });
    result.unwrap();
    assert!(
        outcomes.get().iter().all(|count| *count >= 20),
        "rejected and accepted: {:?}",
        outcomes.get()
    );
}

#[test]
fn targets() {
    const PIECES: &[&str] = &[
        "/",
        "/",
        "/core",
        "/live",
        "/v2",
        "/%76%32",
        "/authentication",
        "/Authenticatio%6e",
        "%2f",
        "..",
        "%2e",
        ";",
        "?",
        "%",
        "%ff",
        "é",
        "\\",
        "/api",
        "/token/basic",
        "/_proxy",
    ];
    const ROUTES: &[&str] = &["/zones", "/maps/by-uid", "/live/api/token/map/uid"];
    let any_path = pieces(PIECES, 7).prop_map(|path| format!("/{path}"));
    let near_a_route =
        (select(ROUTES), pieces(PIECES, 3)).prop_map(|(route, rest)| format!("{route}{rest}"));
    check(
        parsers::target,
        prop_oneof![2 => any_path, 1 => near_a_route],
    );
}

#[test]
fn list_queries() {
    const STARTS: &[&str] = &[
        "/maps/by-uid/?mapUidList=",
        "/api/token/map/get-multiple?mapUidList=",
        "/v2/mapRecords/by-account?mapId=1&accountIdList=",
    ];
    let ids = prop::collection::vec(0..5000_u64, 0..600);
    let query =
        (select(STARTS), ids, select(&[",", "%2C", "&"][..])).prop_map(|(start, ids, comma)| {
            let id = if start.contains("Uid") {
                map_uid
            } else {
                account_id
            };
            format!(
                "{start}{}",
                ids.into_iter().map(id).collect::<Vec<_>>().join(comma)
            )
        });
    check(parsers::list_query, query);
}

#[test]
fn list_answers() {
    const ITEMS: &[&str] = &[
        r#"{"mapUid":"a","uid":"a"},"#,
        r#" {"uid":"\u0061", "mapUid":"b","n":1.0},"#,
        r#"{"mapUid":"\"","uid":""},"#,
        "{\"mapUid\":1},",
    ];
    let answer = (pieces(ITEMS, 4), 0..3).prop_map(|(items, shape)| {
        match (items.trim_end_matches(','), shape) {
            (items, 0) => format!("[{items}]"),
            (items, 1) => format!(r#"{{"mapList":[{items}],"itemCount":2}}"#),
            (items, _) => format!(r#"{{"\n":[{items}],"b":null}}"#),
        }
    });
    check(parsers::list_answer, answer);
}

#[test]
fn pasted_tokens() {
    const AROUND: &[&str] = &[
        "\"",
        "'",
        "nadeo_v1 t=",
        "\r\n",
        " ",
        ",",
        "eyJ",
        ".",
        "\u{feff}",
    ];
    const CLAIMS: &[&str] = &[
        "{}",
        r#"{"exp":1e400}"#,
        r#"{"aud":[],"iat":-1}"#,
        r#"{"aun":"é?>"}"#,
    ];
    let token = (pieces(AROUND, 3), select(CLAIMS)).prop_map(|(around, claims)| {
        format!(
            "{around}eyJhIjoxfQ.{}.c2ln",
            BASE64_URL_SAFE_NO_PAD.encode(claims)
        )
    });
    check(
        parsers::pasted_tokens,
        prop::collection::vec(token, 1..4).prop_map(|tokens| tokens.concat()),
    );
}

#[test]
fn settings_files() {
    const VALUES: &[&str] = &[
        "''",
        "true",
        "0",
        "1e308",
        "-1",
        "0.001",
        "inf",
        "'999999999999y'",
        "'1h'",
        "'off'",
        "['*']",
        "[1]",
        "{}",
        "'é'",
        "'99999999EiB'",
        "'http://[::1'",
    ];
    let line = (select(settings()), select(VALUES))
        .prop_map(|((name, _), value)| format!("{name} = {value}\n"));
    check(
        parsers::settings_file,
        prop::collection::vec(line, 0..3).prop_map(|lines| lines.concat()),
    );
}

#[test]
fn routes_files() {
    const PARTS: &[&str] = &["/", "/maps", "/{x}", "/*", "*", "/api", "?"];
    const FIELDS: &[&str] = &[
        "cache = '1s'\n",
        "cache = '1e99y'\n",
        "api = 'live'\n",
        "list = { commas = 'a', ids = 'uid', answer = { shape = 'object' } }\n",
    ];
    let earlier = select(&["", "[[route]]\npath = '/maps'\ncache = '2s'\n"][..]);
    let file =
        (earlier, pieces(PARTS, 4), pieces(FIELDS, 3)).prop_map(|(earlier, path, fields)| {
            format!("{earlier}[[route]]\npath = '{path}'\n{fields}")
        });
    check(parsers::routes_file, file);
}

#[test]
fn token_files() {
    let time = || prop_oneof![Just(i64::MIN), Just(i64::MAX), any::<i64>()];
    let token = || {
        (".{0,8}", time())
            .prop_map(|(token, end)| serde_json::json!({ "token": token, "expires_ms": end }))
    };
    let file = (any::<u64>(), time(), time(), token(), token()).prop_map(|(stamp, born, renew, access, refresh)| {
        let chain = serde_json::json!({ "stamp": stamp, "born_ms": born, "renew_at_ms": renew, "access": access, "refresh": refresh });
        serde_json::json!({ "version": 1, "chains": { "id": chain } }).to_string()
    });
    check(parsers::token_file, file);
}
