//! `nadeo-proxy exec`, with a shell for the tool.

#[cfg(target_os = "linux")]
mod files;
#[cfg(target_os = "linux")]
mod parent;
#[cfg(target_os = "linux")]
mod summary;
mod warnings;

use base64::prelude::*;

use crate::support::*;

const LIVE_HOST: &str = "live-services.trackmania.nadeo.live";

#[tokio::test]
async fn with_no_proxy_running_it_runs_its_own_and_keeps_the_secrets() {
    let nadeo = Nadeo::start().await;
    nadeo.write("own.pem", "# the user's own roots\n");
    let mut exec = nadeo.command(&[("client_key", "the-real-key")]);
    exec.envs([
        ("TM_PASSWORD", sim::PASSWORD),
        ("MY_KEY", "the-real-key"),
        ("NODE_EXTRA_CA_CERTS", "own.pem"),
        ("NO_PROXY", "localhost,.nadeo.live,*"),
    ]);
    let tool = Tool::start(exec).await;

    tool.call(
        "prod.trackmania.core.nadeo.online",
        "POST /v2/authentication/token/basic",
    )
    .await
    .assert_ok();
    tool.call(LIVE_HOST, LIVE).await.assert_ok();
    assert!(
        tool.connect("api.trackmania.com:443", false)
            .await
            .0
            .starts_with("HTTP/1.1 407")
    );
    assert!(
        [sim::PASSWORD, sim::CLIENT_SECRET, "the-real-key"]
            .iter()
            .all(|secret| !tool.process.log().contains(secret))
    );
    assert_eq!(
        (
            tool.environment["NO_PROXY"].as_str(),
            tool.environment.contains_key("TM_PASSWORD")
        ),
        ("localhost", true)
    );
    for variable in ["SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"] {
        assert!(
            tool.bundle(variable).matches("BEGIN CERTIFICATE").count() > 20,
            "the usual roots are gone"
        );
    }
    let php_ini = std::fs::read_to_string(format!(
        "{}/nadeo-proxy.ini",
        &tool.environment["PHP_INI_SCAN_DIR"][1..]
    ))
    .unwrap();
    assert_eq!(
        php_ini,
        format!("curl.cainfo='{}'\n", tool.environment["CURL_CA_BUNDLE"])
    );
    assert!(tool.bundle("NODE_EXTRA_CA_CERTS").ends_with("own roots\n"));
}

#[tokio::test]
async fn a_real_login_is_never_left_beside_a_wrong_secret() {
    let nadeo = Nadeo::start().await;
    let pairs = [
        ("TM_LOGIN", sim::LOGIN),
        ("TM_PASSWORD", sim::PASSWORD),
        ("TM_CLIENT_ID", sim::CLIENT_ID),
        ("TM_CLIENT_SECRET", sim::CLIENT_SECRET),
    ];
    let mut exec = nadeo.command(&[]);
    exec.envs(pairs).env("USER", sim::LOGIN);
    let tool = Tool::start(exec).await;
    for (name, _) in pairs {
        assert_eq!(tool.environment[name], "held-by-nadeo-proxy", "{name}");
    }
    assert_eq!(tool.environment["USER"], sim::LOGIN);
    assert!(!tool.environment.contains_key("NADEO_PROXY_LOGIN"));
    assert!(!tool.environment.contains_key("NADEO_PROXY_OAUTH_CLIENT_ID"));
}

#[tokio::test]
async fn a_secret_is_hidden_in_every_form_and_the_form_is_kept() {
    let nadeo = Nadeo::start().await;
    let (token, _) = nadeo.issue("NadeoServices");
    let password = r#"p@ss w"rd(1)"#;
    let base64 = |text: &str| BASE64_STANDARD.encode(text);
    let pair = format!("demo-login:{password}");
    let forms = [
        (pair.clone(), "?:?".to_owned()),
        (format!("'{password}'"), "'?'".into()),
        (
            format!("Basic {}", base64(&pair)),
            format!(
                "Basic {}",
                base64("held-by-nadeo-proxy:held-by-nadeo-proxy")
            ),
        ),
        (
            base64(&format!("me@example.org:{password}")),
            base64("me@example.org:held-by-nadeo-proxy"),
        ),
        (
            r#"{"login":"demo-login","password":"p@ss w\"rd(1)"}"#.into(),
            r#"{"login":"?","password":"?"}"#.into(),
        ),
        (
            "https://demo-login:p%40ss%20w%22rd(1)@host/".into(),
            "https://?:?@host/".into(),
        ),
        (
            "password=p%40ss+w%22rd%281%29&a=b".into(),
            "password=?&a=b".into(),
        ),
        (format!("nadeo_v1 t={token}"), "nadeo_v1 t=?".into()),
        (
            "http://proxy:weakling@localhost".into(),
            "http://proxy:?@localhost".into(),
        ),
        ("bot%3Aweakling".into(), "bot%3A?".into()),
        (
            "/home/weakling/bin:weaklings".into(),
            "/home/weakling/bin:weaklings".into(),
        ),
    ];
    let settings = [
        ("password", password),
        ("token", &token),
        ("client_key", "weakling"),
    ];
    let mut exec = nadeo.command(&settings);
    for (n, (given, _)) in forms.iter().enumerate() {
        exec.env(format!("FORM_{n}"), given);
    }
    let tool = Tool::start(exec).await;
    for (n, (_, seen)) in forms.iter().enumerate() {
        let seen = seen.replace('?', "held-by-nadeo-proxy");
        assert_eq!(tool.environment[&format!("FORM_{n}")], seen);
    }
}

#[tokio::test]
async fn it_says_so_when_a_variable_may_equal_the_login_by_chance() {
    let nadeo = Nadeo::start().await;
    let mut exec = nadeo.command(&[]);
    exec.envs([("TM_LOGIN", sim::LOGIN), ("TM_PASSWORD", sim::PASSWORD)]);
    exec.args(["exec", "--", "true"]);
    assert!(!run(&mut exec, "").await.err.contains("TM_LOGIN"));
    let output = run(exec.env("POSTGRES_DB", sim::LOGIN), "").await;
    output.failed(0, &["POSTGRES_DB", "TM_LOGIN", "made-up"]);
}

#[tokio::test]
async fn it_says_once_that_no_request_came_and_only_then() {
    let nadeo = Nadeo::start().await;
    let output = run(nadeo.command(&[]).args(["exec", "--", "true"]), "").await;
    assert_eq!(output.assert_ok(), "");
    assert_eq!(output.err.matches("no request for Nadeo").count(), 1);

    let failed = run(nadeo.command(&[]).args(["exec", "--", "false"]), "").await;
    assert_eq!((failed.code, failed.err.as_str()), (Some(1), ""));

    let mut tool = Tool::start(nadeo.command(&[])).await;
    tool.call("core.trackmania.nadeo.live", "/zones/")
        .await
        .assert_ok();
    tool.process.signal("TERM");
    tool.process.exit_code().await;
    assert!(!tool.process.log().contains("no request for Nadeo"));
}

#[tokio::test]
async fn tools_share_the_running_proxy_and_need_no_account_of_their_own() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    let listen = rig.address.to_string();
    let exec = |key| {
        command(
            rig.nadeo.home.path(),
            &[("listen", &listen), ("client_key", key)],
        )
    };
    for _ in 0..2 {
        Tool::start(exec("k3y"))
            .await
            .call("core.trackmania.nadeo.live", "/zones/")
            .await
            .assert_ok();
    }
    assert_eq!((rig.nadeo.logins(), rig.nadeo.calls().len()), (2, 1));
    rig.logs("caller=\"sh (").await;
    run(exec("wrong").args(["exec", "--", "true"]), "")
        .await
        .failed(1, &["`client_key`"]);
    run(exec("k3y").args(["exec", "--read-only", "--", "true"]), "")
        .await
        .failed(2, &["running proxy"]);
    run(exec("k3y").args(["exec", "--rate", "1", "--", "true"]), "")
        .await
        .failed(0, &["`rate` has no effect"]);
}

#[tokio::test]
async fn the_tools_other_traffic_is_tunnelled_whatever_the_settings_say() {
    let (nadeo, other) = (Nadeo::start().await, Nadeo::start().await);
    let tool =
        Tool::start(nadeo.command(&[("intercept", "false"), ("tunnel_hosts", "none.invalid")]))
            .await;
    let (_, stream) = tool.connect(&other.base["http://".len()..], true).await;
    send_on(
        stream,
        request("/chat/hello", &[("authorization", "Bot its-own")], ""),
    )
    .await;
    assert_eq!(other.seen()[0].headers["authorization"], "Bot its-own");

    let (key, address) = tool.environment["HTTPS_PROXY"]["http://exec:".len()..]
        .split_once('@')
        .unwrap();
    let absolute = request(
        &format!("{}/chat/hello", other.base),
        &[("x-proxy-key", key)],
        "",
    );
    send(address.parse().unwrap(), absolute).await;
    assert!(!other.seen()[1].headers.contains_key("x-proxy-key"));
}

#[tokio::test]
async fn signals_input_and_the_exit_status_pass_through() {
    let nadeo = Nadeo::start().await;
    let exec = async |words: &[&str], input| {
        run(nadeo.command(&[]).args(["exec", "--"]).args(words), input).await
    };
    assert_eq!(exec(&["cat"], "hello").await.assert_ok(), "hello");
    assert_eq!(
        exec(&["sh", "-c", "exit 42", "--rate"], "").await.code,
        Some(42)
    );
    exec(&["no-such-tool"], "")
        .await
        .failed(127, &["no-such-tool"]);

    // Not HUP, which is rightly ignored if the tests themselves run under `nohup`.
    for (signal, number) in [
        ("TERM", 15),
        ("USR1", rustix::process::Signal::USR1.as_raw()),
    ] {
        let mut tool = Tool::start(nadeo.command(&[])).await;
        tool.process.signal(signal);
        assert_eq!(tool.process.exit_signal().await, Some(number));
        assert!(!std::path::Path::new(&tool.environment["SSL_CERT_FILE"]).exists());
    }
}
