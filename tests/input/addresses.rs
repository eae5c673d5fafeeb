//! Addresses, origins and host names in the settings.

use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};

use crate::support::*;

#[tokio::test]
async fn an_origin_matches_with_its_default_port_too() {
    let allowed = "https://a.test:443,http://b.test:80/,https://c.test:80";
    let rig = Rig::start(&[("allowed_origins", allowed)]).await;
    for (origin, code) in [
        ("https://a.test", 200),
        ("http://b.test", 200),
        ("https://c.test:80", 200),
        ("https://c.test", 403),
    ] {
        let reply = rig.send(ZONES, &[("origin", origin)], "").await;
        assert_eq!(reply.status, code, "{origin}");
    }
}

#[tokio::test]
async fn a_host_that_can_never_match_gets_a_warning_with_the_fix() {
    let nadeo = Nadeo::start().await;
    for name in ["allowed_hosts", "tunnel_hosts"] {
        for (hosts, fix) in [
            ("a.test,.home.test", Some("*.example.org")),
            ("home.test.", Some("dot")),
            ("home.test:http", Some("port")),
            ("::1", Some("brackets")),
            ("*.home.test,*,*:8443,[::1],[::1]:80,a.test:80", None),
        ] {
            let output = run(nadeo.command(&[(name, hosts)]).arg("check"), "").await;
            match fix {
                Some(fix) => drop(output.failed(0, &[&format!("warning: `{name}`"), fix])),
                None => assert_eq!(output.failed(0, &[]).err, ""),
            }
        }
    }
}

#[tokio::test]
async fn addresses_that_overlap_are_all_served() {
    let nadeo = Nadeo::start().await;
    let has_ipv6 = TcpListener::bind("[::1]:0").is_ok();
    let lists = [
        ("0.0.0.0:P,[::]:P", true),
        ("[::]:P,0.0.0.0:P", true),
        ("localhost:P,[::]:P", true),
        ("127.0.0.1:P,0.0.0.0:P", false),
        ("127.0.0.1:P,127.0.0.1:P", false),
    ];
    for (list, is_ipv6) in lists {
        if is_ipv6 && !has_ipv6 {
            continue;
        }
        let port = unassigned_port();
        let listen = list.replace('P', &port.to_string());
        let settings = [("listen", &*listen), ("client_key", "a-long-enough-key")];
        let proxy = Process::spawn(&mut nadeo.command(&settings));
        proxy.logs("listen").await;
        assert!(proxy.log().contains("listening on"), "{list}");

        let ask = || request("/_proxy/ready", &[], "");
        let ipv4 = (Ipv4Addr::LOCALHOST, port).into();
        until("it is ready", async || {
            send(ipv4, ask()).await.status == 200
        })
        .await;
        if is_ipv6 {
            send((Ipv6Addr::LOCALHOST, port).into(), ask())
                .await
                .assert_ok();
        }
    }
}
