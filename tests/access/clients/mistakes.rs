//! Slips in a clients file that would open more, or less, than was meant, and in using its keys.

use crate::support::*;

async fn check(clients: impl AsRef<[u8]>) -> Output {
    let nadeo = Nadeo::start().await;
    nadeo.write("clients.toml", clients);
    nadeo.write("quoted.key", "\"fr1end\"\r\n");
    let settings = [("client_key", "k3y"), ("clients_file", "clients.toml")];
    run(nadeo.command(&settings).arg("check"), "").await
}

#[tokio::test]
async fn an_id_in_braces_does_not_open_every_id() {
    for id in [
        "{123}",
        "{aMapUidMadeOfLettersAndNoMore}",
        "{id",
        "1{id}",
        "{id}.json",
    ] {
        let clients = format!("[friend]\nkey = 'a'\nallow = ['*', '/api/token/club/{id}']");
        check(&clients).await.failed(2, &["path 2", "no braces"]);
    }
}

#[tokio::test]
async fn every_path_of_the_catalogue_can_be_pasted_into_a_list() {
    let paths: Vec<_> = openapi::DOCUMENT["paths"]
        .as_object()
        .unwrap()
        .keys()
        .collect();
    let clients = format!("[friend]\nkey = 'a'\nallow = {paths:?}");
    check(&clients).await.assert_ok();
}

#[tokio::test]
async fn a_heading_of_another_shape_is_named_as_the_mistake() {
    for heading in ["[[friend]]", "[clients.friend]"] {
        let clients = format!("\n{heading}\nkey = 'a'\nallow = ['*']");
        check(&clients).await.failed(2, &["line 2", "[friend]"]);
    }
}

#[tokio::test]
async fn what_was_probably_not_meant_gets_a_warning() {
    for (fields, words) in [
        (
            "public = true\nallow = ['/api/token/club/1/*']",
            "private data",
        ),
        ("key = 'a'\nallow = []", "no route"),
        ("key_file = 'quoted.key'\nallow = ['*']", "in quotes"),
        ("key = 'quoted.key'\nallow = ['*']", "write `key_file`"),
    ] {
        let output = check(&format!("[friend]\n{fields}")).await;
        output.assert_ok();
        assert!(output.err.contains(words), "{output:?}");
    }
}

#[tokio::test]
async fn an_owners_key_that_is_a_files_name_gets_a_warning() {
    let nadeo = Nadeo::start().await;
    nadeo.write("owner.key", "a-long-enough-key");
    for (setting, warnings) in [("client_key", 1), ("client_key_file", 0)] {
        let output = run(nadeo.command(&[(setting, "owner.key")]).arg("check"), "").await;
        output.assert_ok();
        assert_eq!(
            output.err.matches("set `client_key_file`").count(),
            warnings
        );
    }
}

#[tokio::test]
async fn doctor_with_a_clients_key_asks_for_the_owners() {
    let nadeo = Nadeo::start().await;
    nadeo.write("clients.toml", "[friend]\nkey = 'fr1end'\nallow = ['*']");
    let settings = [("client_key", "k3y"), ("clients_file", "clients.toml")];
    let proxy = nadeo.proxy(&settings).await;
    let address = proxy.address.to_string();
    let mut doctor = nadeo.command(&[("listen", &address), ("client_key", "fr1end")]);
    let output = run(doctor.arg("doctor"), "").await;
    assert!(output.out.contains("only to its owner"), "{output:?}");
}

#[tokio::test]
async fn check_does_not_list_a_players_routes_for_the_public() {
    let output = check("[site]\npublic = true\nallow = ['/api/access_token', '/api/user']").await;
    assert!(!output.assert_ok().contains("/api/"), "{output:?}");
    assert_eq!(output.err.matches("opens no documented route").count(), 2);
}

#[tokio::test]
async fn a_slip_in_a_list_gets_advice_about_lists() {
    for (allow, line, words) in [
        ("['/zones/' '/maps/']", 3, "a comma is missing"),
        ("[\"/zones/\"\"/maps/\"]", 3, "a comma"),
        ("[\n  '/zones/'\n  '/maps/',\n]", 5, "a comma is missing"),
        ("[\n  '/zones/'\n  '/maps/'\n]", 5, "a comma is missing"),
        ("['/zones/',, '/maps/']", 3, "a comma too many"),
        ("['/zones/', '/maps/'", 3, "a closing bracket"),
        ("['/zones/'; '/maps/']", 3, "a comma"),
        ("[/zones/, /maps/]", 3, "a quote"),
        ("[\n  /zones/,\n]", 4, "a quote"),
    ] {
        let output = check(&format!("[friend]\nkey = 'a'\nallow = {allow}\n")).await;
        output.failed(2, &[&format!("line {line}: "), words, "['one', 'two']"]);
    }
}

#[tokio::test]
async fn the_longest_file_within_the_limits_is_read() {
    let client = |n: usize| {
        let paths = (0..200).map(|id| format!("/api/token/club/{:0>184}", n * 200 + id));
        let paths = Vec::from_iter(paths);
        format!("[friend{n}]\r\nkey = 'key{n}'\r\nallow = {paths:#?}\r\n")
    };
    let text: String = (0..100).map(client).collect();
    let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let output = check(utf16).await;
    assert_eq!(
        output.assert_ok().matches("/api/token/club/0").count(),
        20_000
    );

    let too_long = check(vec![b'#'; (16 << 20) + 1]).await;
    too_long.failed(2, &["probably the wrong file"]);
}
