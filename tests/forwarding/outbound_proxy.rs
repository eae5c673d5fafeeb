//! `outbound_proxy` and `HTTPS_PROXY`, through a real forward proxy.

use base64::prelude::*;
use tokio::io::AsyncReadExt;
use tokio::net::TcpListener;
use tokio::process::Command;

use crate::support::*;

/// tinyproxy with a password, on a loopback address of its own.
struct Company {
    address: String,
    process: Process,
}

impl Company {
    async fn start(nadeo: &Nadeo) -> Self {
        let host = own_loopback_host();
        let settings =
            format!("Listen {host}\nPort 13128\nLogLevel Info\nBasicAuth user company-secret\n");
        nadeo.write("tinyproxy.conf", settings);
        let process = Process::spawn(
            Command::new("tinyproxy")
                .args(["-d", "-c"])
                .arg(nadeo.path("tinyproxy.conf")),
        );
        process.logs("Accepting connections").await;
        Self {
            address: format!("{host}:13128"),
            process,
        }
    }

    fn url(&self, password: &str) -> String {
        format!("http://user:{password}@{}", self.address)
    }

    /// Waits until it has opened this many tunnels to a simulator.
    async fn opened(&self, to: &Nadeo, count: usize) {
        let line = format!("CONNECT {} ", address(to));
        until("the company's proxy has logged them", async || {
            self.process.log().matches(&line).count() == count
        })
        .await;
    }
}

fn address(nadeo: &Nadeo) -> &str {
    nadeo.base.split_once("//").unwrap().1
}

const TRUST: (&str, &str) = ("upstream_ca", "ca.pem");

#[tokio::test]
#[ignore = "needs tinyproxy; see .ci/run"]
async fn logins_forwarding_and_tunnels_go_through_it_with_its_password() {
    for variable in ["NADEO_PROXY_OUTBOUND_PROXY", "HTTPS_PROXY", "https_proxy"] {
        let (nadeo, other) = (Nadeo::behind_tls().await, Nadeo::start().await);
        let company = Company::start(&nadeo).await;
        let mut command = nadeo.command(&[
            TRUST,
            ("intercept", "true"),
            ("tunnel_hosts", address(&other)),
            ("log", "trace"),
        ]);
        command.env(variable, company.url("company%2Dsecret"));
        let proxy = Process::start(&mut command).await.ready().await;
        proxy.get(&name_of(1)).await.assert_ok();
        company.opened(&nadeo, 4).await;
        assert!(
            nadeo
                .seen()
                .iter()
                .all(|seen| !seen.headers.contains_key("proxy-authorization"))
        );

        let (_, tunnel) = connect(proxy.address, address(&other), "").await;
        assert_eq!(
            send_on(tunnel, request("/core/zones/", &[], ""))
                .await
                .status,
            401
        );
        company.opened(&other, 1).await;
        let check = run(command.arg("check"), "").await;
        assert!(
            ![proxy.log(), proxy.status().await.to_string(), check.out]
                .concat()
                .contains("company")
        );
    }
}

#[tokio::test]
#[ignore = "needs tinyproxy; see .ci/run"]
async fn a_wrong_password_is_named_and_no_proxy_goes_round() {
    let nadeo = Nadeo::behind_tls().await;
    let company = Company::start(&nadeo).await;
    let url = company.url("mistaken");
    let mut command = nadeo.command(&[
        TRUST,
        ("outbound_proxy", &url),
        ("max_wait", "1s"),
        ("timeout", "1s"),
    ]);
    let refused = Process::start(&mut command).await;
    refused.logs("through the proxy in `outbound_proxy`").await;
    assert!(nadeo.seen().is_empty() && !refused.log().contains("mistaken"));

    let direct = Process::start(command.env("NO_PROXY", "example.org, 127.0.0.1"))
        .await
        .ready()
        .await;
    direct.get(LIVE).await.assert_ok();
}

#[tokio::test]
#[ignore = "needs tinyproxy; see .ci/run"]
async fn exec_sends_a_tools_other_traffic_through_the_proxy_that_the_user_had() {
    let (rig, other) = (Rig::start(&[]).await, Nadeo::start().await);
    let company = Company::start(&rig.nadeo).await;
    let mut exec = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    exec.env("HTTPS_PROXY", company.url("company-secret"));
    let tool = Tool::start(exec).await;
    let (_, tunnel) = tool.connect(address(&other), true).await;
    assert_eq!(
        send_on(tunnel, request("/core/zones/", &[], ""))
            .await
            .status,
        401
    );
    company.opened(&other, 1).await;
    tool.call("meet.trackmania.nadeo.club", MEET)
        .await
        .assert_ok();
}

#[tokio::test]
async fn a_variable_that_points_at_a_nadeo_proxy_changes_nothing() {
    let nadeo = Nadeo::behind_tls().await;
    for (listen, url) in [
        ("127.0.0.1:9000", "http://localhost:9000"),
        ("9000", "http://proxy:key@[::1]:9000/"),
        ("0.0.0.0:9000", "127.0.0.2:9000"),
        ("127.0.0.1:9000", "http://nadeo-proxy:8420"),
        ("127.0.0.1:9000", "http://exec:key@127.0.0.1:40000"),
        ("127.0.0.1:9000", "socks5://127.0.0.1:1080"),
        ("127.0.0.1:9000", "http://127.0.0.1:3128"),
    ] {
        let mut check = nadeo.command(&[("listen", listen), ("trust_network", "true")]);
        let output = run(check.env("HTTPS_PROXY", url).arg("check"), "").await;
        assert_eq!(
            output.assert_ok().contains("HTTPS_PROXY"),
            url.ends_with("3128"),
            "{url}"
        );
        assert_eq!(
            output.err.contains("HTTPS_PROXY is ignored"),
            url.starts_with("socks")
        );
    }
    let own = [
        ("listen", "127.0.0.1:9000"),
        ("outbound_proxy", "localhost:9000"),
    ];
    run(nadeo.command(&own).arg("check"), "")
        .await
        .failed(2, &["names nadeo-proxy itself"]);
}

#[tokio::test]
async fn a_nadeo_proxy_refuses_to_be_anothers_way_out() {
    let nadeo = Nadeo::behind_tls().await;
    let first = nadeo
        .proxy(&[
            TRUST,
            ("intercept", "true"),
            ("tunnel_hosts", address(&nadeo)),
        ])
        .await;
    let second = nadeo
        .proxy(&[TRUST, ("outbound_proxy", &first.address.to_string())])
        .await;
    second.get(LIVE).await.problem(502, "`outbound_proxy`");
    first.logs("takes this one for its way out").await;
    assert!(nadeo.calls().is_empty());
}

#[tokio::test]
async fn a_raw_at_sign_in_its_password_reaches_it_whole() {
    let nadeo = Nadeo::start().await;
    let company = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://me:p@ss@{}", company.local_addr().unwrap());
    let mut exec = nadeo.command(&[]);
    exec.env("HTTPS_PROXY", url);
    assert!(
        heard_by(company, exec)
            .await
            .contains(&BASE64_STANDARD.encode("me:p@ss"))
    );
}

/// What a company's proxy is first sent when a tool under `exec` opens a tunnel.
async fn heard_by(company: TcpListener, exec: Command) -> String {
    let tool = Tool::start(exec).await;
    let listen = async {
        let (mut stream, _) = company.accept().await.unwrap();
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            head.push(stream.read_u8().await.unwrap());
        }
        String::from_utf8(head).unwrap()
    };
    tokio::select! {
        head = listen => head,
        (answer, _) = tool.connect("127.0.0.1:1", true) => panic!("it went round: {answer}"),
    }
}

#[tokio::test]
async fn exec_follows_all_proxy_too_and_warns_of_a_proxy_that_it_cannot_use() {
    let rig = Rig::start(&[]).await;
    let exec = || rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    let company = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut through = exec();
    through.env("ALL_PROXY", company.local_addr().unwrap().to_string());
    assert!(
        heard_by(company, through)
            .await
            .starts_with("CONNECT 127.0.0.1:1 ")
    );

    for variable in ["ALL_PROXY", "HTTPS_PROXY"] {
        let mut socks = exec();
        socks.env(variable, "socks5h://me:hunter2@127.0.0.1:1");
        let output = run(socks.args(["exec", "--", "true"]), "").await;
        output.failed(0, &["other traffic", variable]);
        assert!(!output.err.contains("hunter2"));
    }
}

#[tokio::test]
async fn no_proxy_takes_a_port_and_a_list_with_blanks() {
    let nadeo = Nadeo::start().await;
    let nowhere = format!("{}:13128", own_loopback_host());
    let nadeos_address = nadeo.base.trim_start_matches("http://");
    for list in [nadeos_address, &format!("*.corp.test {nadeos_address}")] {
        let mut proxy = nadeo.command(&[("outbound_proxy", &nowhere), ("state_dir", "")]);
        let proxy = Process::start(proxy.env("NO_PROXY", list)).await;
        proxy.get(LIVE).await.assert_ok();
    }
}
