//! `--output` on a route that redirects to a file.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};

use super::*;

const REPLAY: &str = "/mapRecords/4e000000-0000-4000-8001-000000000001/replay";
const FILE_HOST: &str = "no-such-store.cdn.ubi.com";
const KEY: (&str, &str) = ("client_key", "a-key-of-some-length");

fn redirect(link: &str) -> Fault {
    Fault::Answer(answer(307, &[("location", link)], ""))
}

fn assert_no_secret(seen: &Seen) {
    let mut names = seen.headers.keys();
    let is_plain = |name: &http::HeaderName| ["host", "user-agent"].contains(&name.as_str());
    assert!(names.all(is_plain), "{seen:?}");
}

/// A forward proxy whose every tunnel leads to `to`. Gives its URL, and the requests that it got.
async fn forward_proxy(to: &Nadeo) -> (String, Arc<Mutex<Vec<String>>>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let address = to.base.split_once("//").unwrap().1.to_owned();
    let heads = Arc::<Mutex<Vec<String>>>::default();
    let record = Arc::clone(&heads);
    tokio::spawn(async move {
        while let Ok((mut caller, _)) = listener.accept().await {
            let mut head = String::new();
            while !head.ends_with("\r\n\r\n") {
                head.push(caller.read_u8().await.unwrap().into());
            }
            record.lock().push(head);
            caller.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.unwrap();
            let mut server = TcpStream::connect(&address).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut caller, &mut server).await });
        }
    });
    (url, heads)
}

#[tokio::test]
async fn the_demos_replay_is_saved_and_the_message_says_how() {
    let home = tempfile::tempdir().unwrap();
    let settings = [("listen", "127.0.0.1:0"), ("rate", "400"), KEY];
    let demo = Process::start(command(home.path(), &settings).arg("demo")).await;
    let listen = demo.address.to_string();
    let get = async |words: &[&str]| {
        let mut command = command(home.path(), &[("listen", &listen), KEY]);
        run(command.arg("get").args(words), "").await
    };
    let refused = get(&[REPLAY]).await;
    refused.failed(1, &["307", "--output FILE"]);
    assert!(!refused.err.contains("https://"), "{}", refused.err);

    get(&["-o", "ghost.gbx", REPLAY]).await.assert_ok();
    let saved = std::fs::read_to_string(home.path().join("ghost.gbx")).unwrap();
    assert!(saved.contains("the simulated replay"));
}

#[tokio::test]
async fn a_file_on_nadeos_own_host_is_fetched_with_no_token() {
    let nadeo = Nadeo::start().await;
    let map_file = format!(
        "https://core.trackmania.nadeo.live/maps/{}/file",
        sim::map_id(1)
    );
    nadeo.script(move |seen| (seen.target == REPLAY).then(|| redirect(&map_file)));
    get(&nadeo, &["-o", "map.gbx", REPLAY]).await.assert_ok();
    assert!(contents(&nadeo, "map.gbx").contains("the simulated map"));
    let calls = nadeo.calls();
    assert_eq!(calls.len(), 3);
    calls[1..].iter().for_each(assert_no_secret);
}

#[tokio::test]
async fn ubisofts_host_is_reached_through_the_outbound_proxy_with_no_token_or_key() {
    let rig = Rig::start(&[KEY]).await;
    let link = format!("https://{FILE_HOST}/core/ghost?signature=a%2Fb");
    rig.nadeo
        .script(move |seen| (seen.target == REPLAY).then(|| redirect(&link)));
    let identity = Identity::also_for(FILE_HOST);
    let store = Nadeo::with(Options::default(), Some(&identity)).await;
    rig.nadeo.write("ca.pem", &identity.ca_pem);
    let (outbound, heads) = forward_proxy(&store).await;
    let listen = rig.address.to_string();
    let download = async |ca: &str| {
        let settings = [
            ("listen", &*listen),
            KEY,
            ("outbound_proxy", &outbound),
            ("upstream_ca", ca),
        ];
        run(
            rig.nadeo
                .command(&settings)
                .args(["get", "-o", "ghost", REPLAY]),
            "",
        )
        .await
    };

    download("")
        .await
        .failed(1, &["cannot download from", "certificate"]);
    store.script(|_| Some(status(403)));
    download("ca.pem").await.failed(1, &[FILE_HOST, "403"]);
    assert!(!rig.nadeo.path("ghost").exists());

    let bytes: Vec<u8> = (0..=255).cycle().take(300_000).collect();
    let file = bytes.clone();
    store.script(move |_| Some(Fault::Answer(answer(200, &[], file.clone()))));
    download("ca.pem").await.assert_ok();
    assert!(std::fs::read(rig.nadeo.path("ghost")).unwrap() == bytes);
    let seen = store.seen().pop().unwrap();
    assert_eq!(seen.target, "/ghost?signature=a%2Fb");
    assert_no_secret(&seen);
    let head = heads.lock().pop().unwrap();
    assert!(head.starts_with(&format!("CONNECT {FILE_HOST}:443 ")) && !head.contains(KEY.1));
}

#[tokio::test]
async fn another_host_and_a_loop_are_not_followed() {
    let (nadeo, other) = (Nadeo::start().await, Nadeo::start().await);
    for (link, words) in [
        (
            format!("{}/core/ghost", other.base),
            "only over HTTPS to Nadeo's",
        ),
        (REPLAY.to_owned(), "more than 5 times"),
    ] {
        nadeo.script(move |seen| (seen.target == REPLAY).then(|| redirect(&link)));
        get(&nadeo, &["-o", "ghost", REPLAY])
            .await
            .failed(1, &[words]);
    }
    assert!(other.seen().is_empty() && !nadeo.path("ghost").exists());
}
