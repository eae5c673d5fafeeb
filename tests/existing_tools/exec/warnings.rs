//! What `exec` warns of, and what it does not.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{LIVE_HOST, Tool};
use crate::support::*;

#[tokio::test]
async fn an_account_that_is_not_the_running_proxys_gets_a_warning() {
    let rig = Rig::start(&[]).await;
    let listen = rig.address.to_string();
    let cases: [(Settings<'_>, Option<&str>); 6] = [
        (&[], None),
        (&[NO_LOGIN[0], NO_LOGIN[1], NO_OAUTH[0], NO_OAUTH[1]], None),
        (&[("password", "")], None),
        (&[("login", "other")], Some("`login` (NADEO_PROXY_LOGIN)")),
        (&[("login", "other"), ("password", "")], Some("`login`")),
        (&[("oauth_client_id", "other")], Some("`oauth_client_id`")),
    ];
    for (settings, name) in cases {
        let settings = [settings, &[("listen", &listen)]].concat();
        let mut exec = rig.nadeo.command(&settings);
        let output = run(exec.args(["exec", "--", "false"]), "").await;
        output.failed(1, name.as_slice());
        let warnings = output.err.matches("has no effect").count();
        assert_eq!(warnings, usize::from(name.is_some()), "{output:?}");
    }
}

#[tokio::test]
async fn only_a_tool_that_refuses_the_certificate_is_asked_whether_it_trusts_the_ca() {
    let nadeo = Nadeo::start().await;
    let tool = Tool::start(nadeo.command(&[])).await;
    // Nothing; a part of a record; and the alerts `close_notify` and `user_canceled`.
    let last_words: [&[u8]; 4] = [
        b"",
        b"\x16\x03\x01\x02\x00\x01",
        b"\x15\x03\x03\x00\x02\x01\x00",
        b"\x15\x03\x03\x00\x02\x02\x5a",
    ];
    for bytes in last_words.iter().cycle().take(50) {
        let (_, mut stream) = tool.connect(&format!("{LIVE_HOST}:443"), true).await;
        stream.write_all(bytes).await.unwrap();
        stream.shutdown().await.unwrap();
        let _ = stream.read_to_end(&mut Vec::new()).await;
    }

    let host = "meet.trackmania.nadeo.club";
    let (_, stream) = tool.connect(&format!("{host}:443"), true).await;
    let other_roots = Identity::client(&Identity::new().ca_pem);
    let refused = other_roots.connect(host.try_into().unwrap(), stream).await;
    assert!(refused.is_err());
    tool.process
        .logs(&format!("broke off TLS for {host}"))
        .await;
    assert_eq!(tool.process.log().matches("does it trust").count(), 1);
}
