//! Input as people give it.

use std::net::{Ipv6Addr, TcpListener};

use tokio::process::Command;

use crate::support::*;

#[tokio::test]
async fn a_base_url_with_a_last_slash_makes_no_difference() {
    let rig = Rig::start(&[("cache_size", "0"), ("read_only", "true")]).await;
    for (api, path) in [
        ("core", CORE),
        ("live", LIVE),
        ("meet", MEET),
        ("oauth", &name_of(1)),
    ] {
        for base in [
            "/".to_owned(),
            "//".to_owned(),
            format!("/{api}/"),
            format!("//{api}/"),
        ] {
            rig.get(&format!("{base}{path}")).await.assert_ok();
            let seen = rig.nadeo.calls().pop().unwrap();
            assert_eq!((&*seen.api, &*seen.target), (api, path), "{base}");
        }
    }
    rig.nadeo.take_seen();
    rig.get("//_proxy/status").await.assert_ok();
    rig.get("POST //v2/authentication/token/basic")
        .await
        .assert_ok();
    rig.get("POST /core//v2/authentication/token/basic")
        .await
        .assert_ok();
    rig.get("POST //v2/authentication/token/dummy")
        .await
        .problem(403, "mint tokens");
    rig.get("//live/../v2").await.problem(400, "segments");
    rig.get("POST //api/token/club/1/edit")
        .await
        .problem(403, "read_only");
    assert!(rig.nadeo.seen().is_empty());
}

#[tokio::test]
async fn a_user_agent_in_any_script_is_sent_as_ascii() {
    let long = "я".repeat(500);
    for (given, sent) in [
        (
            "classement / Zoë / z@example.org",
            "classement / Zo%C3%AB / z@example.org",
        ),
        ("順位 100%", "%E9%A0%86%E4%BD%8D 100%"),
        (&long, &"%D1%8F".repeat(500)),
    ] {
        let rig = Rig::start(&[("user_agent", given)]).await;
        rig.get(LIVE).await.assert_ok();
        assert!(
            rig.nadeo
                .seen()
                .iter()
                .all(|seen| seen.headers["user-agent"] == sent)
        );
    }
    let nadeo = Nadeo::start().await;
    for (given, cause) in [
        ("a\nb", "one line"),
        (&"a".repeat(501), "over 500 characters"),
    ] {
        run(nadeo.command(&[("user_agent", given)]).arg("check"), "")
            .await
            .failed(2, &[cause]);
    }
}

#[tokio::test]
async fn a_tool_keeps_its_name_in_any_script() {
    let rig = Rig::start(&[]).await;
    std::os::unix::fs::symlink("/bin/sh", rig.nadeo.path("順位")).unwrap();
    let exec = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    Tool::named("./順位", exec)
        .await
        .call("meet.trackmania.nadeo.club", MEET)
        .await
        .assert_ok();
    rig.logs("順位").await;
}

#[tokio::test]
async fn line_ends_are_dropped_from_every_variable() {
    let nadeo = Nadeo::start().await;
    nadeo.write("secret", sim::CLIENT_SECRET);
    nadeo.write("settings.toml", "");
    let password = format!("{}\r", sim::PASSWORD);
    let settings = [
        ("password", &*password),
        ("client_key", "the-key\r\n"),
        ("oauth_client_secret", "\r"),
        ("oauth_client_secret_file", "secret\r"),
        ("config", "settings.toml\r"),
        ("state_dir", "state\r"),
    ];
    let mut exec = nadeo.command(&settings);
    exec.env("BOT_PASSWORD", &password);
    let tool = Tool::start(exec).await;
    tool.call("meet.trackmania.nadeo.club", MEET)
        .await
        .assert_ok();
    tool.call("api.trackmania.com", &name_of(1))
        .await
        .assert_ok();
    assert!(!tool.process.log().contains(sim::PASSWORD));
    assert!(nadeo.path("state/tokens.json").exists());
}

#[tokio::test]
async fn quotes_and_blanks_are_named_by_check_and_on_a_refusal() {
    let nadeo = Nadeo::start().await;
    for (name, value, path, cause) in [
        (
            "login",
            format!("\"{}\"", sim::LOGIN),
            LIVE,
            "`login` is in quotes",
        ),
        (
            "password",
            format!("'{}'", sim::PASSWORD),
            LIVE,
            "`password` is in quotes",
        ),
        (
            "password",
            format!("{} ", sim::PASSWORD),
            LIVE,
            "`password` has a blank",
        ),
        (
            "oauth_client_secret",
            format!(" {}", sim::CLIENT_SECRET),
            &name_of(1),
            "`oauth_client_secret` has a blank",
        ),
    ] {
        let state = format!("state {name} {}", value.len());
        let settings = [(name, &*value), ("state_dir", &state)];
        let check = run(nadeo.command(&settings).arg("check"), "").await;
        assert!(check.failed(0, &[cause]).err.lines().count() == 1 && !check.err.contains("demo-"));
        let proxy = Process::start(&mut nadeo.command(&settings)).await;
        proxy.get(path).await.problem(503, cause);
    }
    for (name, value, code) in [
        ("rate", "\"2\"", 2),
        ("password_file", "'secret'", 2),
        ("client_key", "\"the-key\"", 0),
    ] {
        let settings = [
            (name, value),
            ("password", if code == 2 { "" } else { "a" }),
        ];
        let settings = &settings[..if name == "rate" { 1 } else { 2 }];
        run(nadeo.command(settings).arg("check"), "")
            .await
            .failed(code, &["in quotes"]);
    }
}

#[tokio::test]
async fn a_secret_in_a_pipe_is_read_once_and_still_hidden_from_the_tool() {
    let nadeo = Nadeo::start().await;
    let flags = [
        ("password", sim::PASSWORD),
        ("oauth-client-secret", sim::CLIENT_SECRET),
        ("client-key", "the-real-key"),
    ];
    let mut exec = nadeo.command(&[]);
    let mut writers = Vec::new();
    for (flag, secret) in flags {
        run(Command::new("mkfifo").arg(nadeo.path(flag)), "")
            .await
            .assert_ok();
        let mut writer = Command::new("sh");
        writers.push(Process::spawn(
            writer
                .args(["-c", "echo $0 > $1", secret])
                .arg(nadeo.path(flag)),
        ));
        exec.args([&format!("--{flag}-file"), flag])
            .env(flag.replace('-', "_"), secret);
    }
    let tool = tokio::time::timeout(secs(30), Tool::start(exec))
        .await
        .expect("it hangs");
    tool.call("meet.trackmania.nadeo.club", MEET)
        .await
        .assert_ok();
    assert!(
        flags
            .iter()
            .all(|(_, secret)| !tool.process.log().contains(secret))
    );
}

#[tokio::test(start_paused = true)]
async fn a_pipe_is_not_watched() {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("password");
    assert!(
        std::process::Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    let path = pipe.clone();
    std::thread::spawn(move || std::fs::write(path, sim::PASSWORD));
    // A second read would block, and the paused clock with it.
    let world = World::start(&[("password", ""), ("password_file", pipe.to_str().unwrap())]).await;
    world.get(LIVE).await.assert_ok();
}

#[tokio::test]
async fn localhost_means_ipv6_too() {
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    for listen in ["localhost:0", "0"] {
        let rig = Rig::start(&[("listen", listen)]).await;
        let ipv6 = tokio::net::TcpStream::connect((Ipv6Addr::LOCALHOST, rig.address.port())).await;
        assert_eq!(ipv6.is_ok(), has_ipv6, "{listen}");
    }
}

#[tokio::test]
async fn a_variable_for_the_port_or_host_gets_a_warning_that_names_listen() {
    let nadeo = Nadeo::start().await;
    for command in [&["check"][..], &["status"], &["exec", "true"]] {
        for setting in [("port", "9000"), ("host", "0.0.0.0")] {
            let output = run(nadeo.command(&[setting]).args(command), "").await;
            assert_eq!(
                output.err.matches("NADEO_PROXY_LISTEN").count(),
                1,
                "{output:?}"
            );
        }
    }
    let from_kubernetes = [
        ("port", "tcp://10.0.0.1:8420"),
        ("port_8420_tcp_port", "8420"),
    ];
    assert_eq!(
        run(nadeo.command(&from_kubernetes).arg("check"), "")
            .await
            .err,
        ""
    );
}

#[tokio::test]
async fn a_container_reaches_its_host_by_the_usual_names() {
    let rig = Rig::start(&[]).await;
    for host in ["host.docker.internal:8420", "host.containers.internal"] {
        rig.send(LIVE, &[("host", host)], "").await.assert_ok();
    }
    let lookalike = [("host", "host.docker.internal.example.org")];
    rig.send(LIVE, &lookalike, "")
        .await
        .problem(403, "allowed_hosts");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn sighup_stops_it_in_order_unless_it_runs_under_nohup() {
    let nadeo = Nadeo::start().await;
    let mut plain = after_shell(
        "set -- --default-signal=HUP \"$0\" && exec env \"$@\"",
        &nadeo.command(&[]),
    );
    let mut proxy = Process::start(&mut plain).await.ready().await;
    let release = hold(&nadeo, |_| true);
    let in_flight = tokio::spawn(send(proxy.address, request(LIVE, &[], "")));
    until("it is in flight", async || nadeo.calls().len() == 1).await;
    proxy.signal("HUP");
    proxy.logs("shutting down").await;
    drop(release);
    in_flight.await.unwrap().assert_ok();
    assert_eq!(proxy.exit_code().await, Some(0));

    let proxy = Process::start(&mut after_shell("trap '' HUP", &nadeo.command(&[])))
        .await
        .ready()
        .await;
    proxy.signal("HUP");
    proxy.get(LIVE).await.assert_ok();
    proxy.get("/_proxy/ready").await.assert_ok();
}

#[tokio::test]
async fn a_request_that_is_not_http_is_logged_with_its_cause() {
    let rig = Rig::start(&[]).await;
    for (start, cause) in [
        (
            &b"GET /api/token/club?name=I<3TM HTTP/1.1\r\n\r\n"[..],
            "percent-encode",
        ),
        (b"\x16\x03\x01\x02\x00\x01\r\n\r\n", "https://"),
        (b"GET /zones/ HTTP/1.1\r\nno colon\r\n\r\n", "header"),
    ] {
        let (head, _) = raw(rig.address, start).await;
        assert!(head.starts_with("HTTP/1.1 400"));
        rig.logs(cause).await;
    }
}

#[tokio::test]
async fn a_no_break_space_in_the_settings_file_is_named() {
    let nadeo = Nadeo::start().await;
    nadeo.write("pasted.toml", "rate = 1\nlogin\u{a0}= 'me'");
    let check = run(nadeo.command(&[("config", "pasted.toml")]).arg("check"), "").await;
    check.failed(2, &["line 2", "no-break space"]);
}
