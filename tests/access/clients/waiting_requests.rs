//! A request that waits does not outlast the right that let it in.

use std::fs;

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::*;

const WRITER: &str = "[friend]\nkey = 'friends-key'\nallow = ['*']\nwrites = true\nrate = 0.2";

#[tokio::test(start_paused = true)]
async fn a_revoked_clients_queued_writes_are_not_sent() {
    let (world, file) = world_with(WRITER).await;
    let write = |n| tokio::spawn(world.send(&format!("POST {}/edit", club(n)), FRIEND, "{}"));
    let writes: Vec<_> = (0..10).map(write).collect();
    fs::write(&file, "").unwrap();
    let mut statuses = Vec::new();
    for reply in writes {
        statuses.push(reply.await.unwrap().status);
    }
    assert_eq!(statuses, [&[200][..], &[401; 9]].concat());
    assert_eq!(world.nadeo.calls().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn narrower_rights_refuse_what_they_take_away_and_keep_the_rest() {
    let (world, file) = world_with(WRITER).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    let lines = [format!("POST {}/edit", club(2)), top(1), club(3)];
    let waiting = lines.map(|line| tokio::spawn(world.send(&line, FRIEND, "")));
    let reader = "[friend]\nkey = 'friends-key'\nallow = ['/api/token/club/*']\nrate = 0.2";
    fs::write(&file, reader).unwrap();

    let replies: Vec<Reply> = join_all(waiting).await.into_iter().flatten().collect();
    replies[0].problem(403, "`writes = true`");
    replies[1].problem(403, "`allow`");
    replies[2].assert_ok();
    let sent: Vec<String> = world
        .nadeo
        .calls()
        .into_iter()
        .map(|call| call.target)
        .collect();
    assert_eq!(sent, [club(1), club(3)]);
}

#[tokio::test(start_paused = true)]
async fn a_revoked_clients_look_up_of_profiles_and_players_grant_are_not_sent() {
    let (world, file) = world_with(WRITER).await;
    let identities = format!("/webidentities/by-account/?accountIdList={}", account_id(1));
    let rows = world.send(&identities, OWNER, "").await.assert_ok().json();
    let mut rows = rows.as_array().unwrap().iter();
    let profile = &rows.find(|row| row["provider"] == "uplay").unwrap()["uid"];
    world.send(&club(1), FRIEND, "").await.assert_ok();
    world.nadeo.take_seen();

    let requests = [
        (
            format!("/v3/profiles?profileId={}", profile.as_str().unwrap()),
            "",
        ),
        (
            "POST /api/access_token".into(),
            "grant_type=authorization_code&code=1",
        ),
    ];
    let waiting = requests.map(|(line, body)| tokio::spawn(world.send(&line, FRIEND, body)));
    fs::write(&file, "").unwrap();
    for reply in waiting {
        assert_eq!(reply.await.unwrap().status, 401);
    }
    sleep(secs(30)).await;
    assert!(world.nadeo.seen().is_empty());
}

#[tokio::test]
async fn a_login_whose_body_comes_after_its_key_is_gone_is_refused() {
    let rig = rig_with(WRITER, &[]).await;
    let mut stream = TcpStream::connect(rig.address).await.unwrap();
    let head = "POST /v2/authentication/token/basic HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\
                X-Proxy-Key: friends-key\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n";
    stream.write_all(head.as_bytes()).await.unwrap();
    let mut go_on = *b"HTTP/1.1 ??? Continue\r\n\r\n";
    stream.read_exact(&mut go_on).await.unwrap();
    assert!(go_on.starts_with(b"HTTP/1.1 100"));

    rig.nadeo.write("clients.toml", "");
    until("the key is refused", async || {
        rig.send(ZONES, FRIEND, "").await.status == 401
    })
    .await;
    stream.write_all(b"{}").await.unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 401"), "{answer}");
}
