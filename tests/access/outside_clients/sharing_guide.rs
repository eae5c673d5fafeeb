//! The guide's three set-ups, run as they are written against the demo.

use std::io::Write;
use std::path::Path;

use super::{Nginx, in_chromium};
use crate::support::guide::{blocks, run_step, steps};
use crate::support::*;

const GUIDE: &str = include_str!("../../../docs/guide/sharing.md");
const PUBLIC_PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/public-page");
const NGINX_SITE: &str = include_str!("../../../examples/public-page/board.conf");
const TOOK_UP: &str = "took up the new `clients_file`";

/// The first line is a comment that names the file, which may have a part already.
fn add_to_file(folder: &Path, code: &str) {
    let path = folder.join(code.split_whitespace().nth(1).unwrap());
    let file = std::fs::File::options()
        .create(true)
        .append(true)
        .open(path);
    file.unwrap().write_all(code.as_bytes()).unwrap();
}

#[tokio::test]
#[ignore = "needs nginx, Chromium and curl, in a network with only loopback; see .ci/run"]
async fn each_set_up_does_what_the_page_shows() {
    let home = tempfile::tempdir().unwrap();
    let folder = home.path().join(".config/nadeo-proxy");
    std::fs::create_dir_all(&folder).unwrap();
    // The test of the README's sidecar has port 8420 on every address.
    let listen = format!("{}:8421", own_loopback_host());
    let set_up_here = |text: &str| {
        text.replace("127.0.0.1:8420", &listen)
            .replace("localhost:8420", &listen)
            .replace("/var/www/board", PUBLIC_PAGE)
    };
    let page = set_up_here(GUIDE);
    let step = async |line: &str, shown: &str| {
        run_step(line, shown, home.path(), &folder, &listen).await;
    };

    let mut demo = None::<Process>;
    let mut changes = 0;
    for (language, code) in blocks(&page) {
        match language {
            "console" => {
                for (line, shown) in steps(code) {
                    step(line, shown).await;
                }
            }
            "sh" => {
                assert_eq!(code, "nadeo-proxy demo\n");
                let mut command = command(home.path(), &[("listen", &listen)]);
                demo = Some(Process::start(command.args(["demo", "--strict"])).await);
            }
            "text" => {
                let site = "http://board.example.org/";
                let nginx = Nginx::start(&set_up_here(NGINX_SITE)).await;
                assert_eq!(in_chromium("leaderboard", &nginx.host, &[site]).await, code);
            }
            "crontab" => {
                let line = code.splitn(6, ' ').last().unwrap();
                run_step(line, "", home.path(), home.path(), &listen).await;
            }
            _ => add_to_file(&folder, code),
        }
        if code.starts_with("# clients.toml") {
            changes += 1;
            let log = || demo.as_ref().unwrap().log();
            until("the change is taken up", async || {
                log().matches(TOOK_UP).count() == changes
            })
            .await;
        }
    }
    assert_eq!(changes, 2);
    let export = std::fs::read_to_string(home.path().join("top.csv")).unwrap();
    let named = export.lines().filter(|row| row.contains(",SimPlayer"));
    assert_eq!(named.count(), 1201);

    // The page's way to take the friend's key back.
    let (demo, file) = (demo.unwrap(), folder.join("clients.toml"));
    let key = std::fs::read_to_string(folder.join("friend.key")).unwrap();
    let friend = [("x-proxy-key", key.trim())];
    let clients = std::fs::read_to_string(&file).unwrap();
    std::fs::write(file, clients.split("[friend]").next().unwrap()).unwrap();
    until("the key is refused", async || {
        demo.send(ZONES, &friend, "").await.status == 401
    })
    .await;
}
