//! The commands, as a new user meets them.

use crate::support::*;

#[tokio::test]
async fn the_demos_curl_lines_work_and_it_touches_nothing_real() {
    let real = Nadeo::start().await;
    let demo = Process::start(
        real.command(&[
            ("password", ""),
            ("password_file", "missing"),
            ("token", "junk"),
        ])
        .arg("demo"),
    )
    .await;
    demo.logs("Status page").await;
    let log = demo.log();
    let paths: Vec<&str> = log
        .lines()
        .filter(|line| line.contains("curl "))
        .map(|line| line.split('"').nth(1).unwrap())
        .collect();
    assert!(log.contains("simulated") && paths.len() == 4);
    for url in paths {
        let path = url
            .strip_prefix(&format!("http://localhost:{}", demo.address.port()))
            .unwrap();
        assert!(demo.get(path).await.assert_ok().body.len() > 20);
    }
    assert!(real.seen().is_empty());
    assert_eq!(std::fs::read_dir(real.home.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn with_no_credentials_the_error_says_where_to_get_an_account() {
    let home = tempfile::tempdir().unwrap();
    run(&mut command(home.path(), &[]), "")
        .await
        .failed(2, &["player/service-account", "NADEO_PROXY_LOGIN", "demo"]);
    run(command(home.path(), &[]).arg("srve"), "")
        .await
        .failed(2, &["serve"]);
}

#[tokio::test]
async fn a_port_that_is_taken_is_an_error_that_names_the_setting() {
    let rig = Rig::start(&[]).await;
    run(
        &mut rig.nadeo.command(&[("listen", &rig.address.to_string())]),
        "",
    )
    .await
    .failed(1, &["already running", "`listen`"]);
}

#[tokio::test]
async fn inspect_explains_a_token_without_repeating_it() {
    let nadeo = Nadeo::start().await;
    let (access, refresh) = nadeo.issue("NadeoLiveServices");
    let inspect = async |arguments: &[&str], input: &str| {
        run(nadeo.command(&[]).arg("inspect").args(arguments), input).await
    };

    let output = inspect(&[], &format!("nadeo_v1 t={refresh}\n")).await;
    for words in [
        "refresh token",
        "NadeoLiveServices",
        &account_id(0),
        "May be refreshed",
        "Expires",
    ] {
        assert!(
            output.assert_ok().contains(words) && !output.out.contains("eyJ"),
            "{}",
            output.out
        );
    }
    let claims: serde_json::Value =
        serde_json::from_str(inspect(&["--json"], &access).await.assert_ok()).unwrap();
    assert_eq!(claims["aud"], "NadeoLiveServices");
    inspect(&[], &access[..100]).await.failed(1, &["cut short"]);
    assert!(
        !inspect(&[&access], "")
            .await
            .failed(2, &["standard input"])
            .err
            .contains("eyJ")
    );
}

#[tokio::test]
async fn health_gives_the_reason_and_can_wait() {
    let nadeo = Nadeo::start().await;
    let health = |listen: &str, arguments: &[&str]| {
        let mut command = nadeo.command(&[("listen", listen)]);
        command.arg("health").args(arguments);
        async move { run(&mut command, "").await }
    };
    health("127.0.0.1:0", &[])
        .await
        .failed(1, &["no proxy answers"]);

    let login = hold(&nadeo, Seen::is_auth);
    let proxy = Process::start(&mut nadeo.command(&[("log", "debug")])).await;
    let waiting = tokio::spawn(health(&proxy.address.to_string(), &["--wait", "60s"]));
    proxy.logs("/_proxy/ready").await;
    health(&proxy.address.to_string(), &[])
        .await
        .failed(1, &["not yet given"]);
    drop(login);
    assert_eq!(waiting.await.unwrap().assert_ok(), "ready\n");
}

#[tokio::test]
async fn status_shows_the_account_tokens_queue_and_savings() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    for _ in 0..3 {
        rig.send(
            "/zones/",
            &[("x-proxy-key", "k3y"), ("x-proxy-caller", "my-bot")],
            "",
        )
        .await
        .assert_ok();
    }
    let listen = rig.address.to_string();
    let status = async |key, flags: &[&str]| {
        run(
            rig.nadeo
                .command(&[("listen", &listen), ("client_key", key)])
                .arg("status")
                .args(flags),
            "",
        )
        .await
    };
    let table = status("k3y", &[]).await;
    for words in [
        "DemoAccount",
        "NadeoLiveServices  ready, renews in",
        "0 waiting",
        "2 by the cache",
        "my-bot",
    ] {
        assert!(table.assert_ok().contains(words), "{}", table.out);
    }
    let json: serde_json::Value =
        serde_json::from_str(status("k3y", &["--json"]).await.assert_ok()).unwrap();
    assert_eq!(
        (&json["counters"]["asked"], &json["counters"]["sent"]),
        (&3.into(), &4.into())
    );
    status("wrong", &[]).await.failed(1, &["`client_key`"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_commands_find_a_proxy_by_its_name() {
    let rig = Rig::start(&[]).await;
    // Any name but plain `localhost` is looked up, as a service's would be.
    let listen = format!("LOCALHOST:{}", rig.address.port());
    for words in [&["health"][..], &["status"], &["exec", "--", "true"]] {
        run(
            command(rig.nadeo.home.path(), &[("listen", &listen)]).args(words),
            "",
        )
        .await
        .assert_ok();
    }
}

#[tokio::test]
async fn each_commands_help_lists_what_applies_and_the_rest_is_still_taken() {
    let nadeo = Nadeo::start().await;
    for (name, listed, unlisted) in [
        ("serve", "--intercept", "--json"),
        ("init", "--state-dir", "--listen"),
        ("demo", "--rate", "--login"),
        ("check", "--redis-url-file", "--wait"),
        ("doctor", "--login", "--intercept"),
        ("inspect", "--json", "--config"),
        ("status", "--listen", "--rate"),
        ("health", "--wait", "--login"),
        ("cache clear", "--state-dir", "--rate"),
        ("exec", "--read-only", "--tunnel-hosts"),
    ] {
        let output = run(nadeo.command(&[]).args(name.split(' ')).arg("--help"), "").await;
        let help = output.assert_ok();
        assert!(help.contains(listed) && !help.contains(unlisted), "{help}");
        assert!(
            help.contains(&format!("Example:\n  nadeo-proxy {name}")),
            "{help}"
        );
    }
    let proxy = nadeo.proxy(&[]).await;
    let words = [
        "--rate",
        "1",
        "status",
        "--merge=false",
        "--listen",
        &proxy.address.to_string(),
    ];
    run(nadeo.command(&[]).args(words), "").await.assert_ok();
    let before = run(
        nadeo.command(&[]).args([
            "--intercept=true",
            "--rate",
            "nonsense",
            "exec",
            "--tunnel-hosts",
            "/",
            "true",
        ]),
        "",
    )
    .await;
    before.failed(2, &["--rate"]);
}

#[tokio::test]
async fn the_brief_help_fits_a_screen_and_the_full_one_has_headings_and_named_values() {
    let home = tempfile::tempdir().unwrap();
    let help = async |words: &str| {
        let mut command = command(home.path(), &[]);
        command.env("COLUMNS", "80").args(words.split_whitespace());
        run(&mut command, "").await.assert_ok().to_owned()
    };
    for name in ["", "serve", "check", "demo", "doctor", "exec"] {
        let brief = help(&format!("{name} -h")).await;
        assert!(brief.lines().count() <= 45, "{brief}");
        assert!(brief.contains("--listen <ADDRESS>"), "{brief}");
    }
    let full = help("--help").await;
    let mut rest = full.as_str();
    for words in [
        "\nAccount:",
        "--password-file <PATH>",
        "\nPace:",
        "--max-wait <DURATION>",
        "\nCache:",
        "--cache-size <SIZE>",
        "\nReaching Nadeo:",
        "--core-url <URL>",
    ] {
        rest = rest.split_once(words).expect(words).1;
    }
    assert!(!full.contains("<VALUE>"), "{full}");
}

#[tokio::test]
async fn completions_offer_the_commands_and_flags_but_none_for_a_secret() {
    let home = tempfile::tempdir().unwrap();
    let completions = async |shell| {
        let mut command = command(home.path(), &[("config", "missing.toml")]);
        run(command.args(["completions", shell]), "").await
    };
    for shell in ["bash", "zsh", "fish", "powershell"] {
        let output = completions(shell).await;
        let words: Vec<&str> = output
            .assert_ok()
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '-')
            .map(|word| word.trim_start_matches('-'))
            .collect();
        for word in ["doctor", "max-wait", "client-key-file"] {
            assert!(words.contains(&word), "{shell}: {word}");
        }
        assert!(!words.contains(&"client-key"), "{shell}");
    }
    completions("cmd").await.failed(2, &["powershell"]);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn bash_completes_a_command_and_then_its_flags() {
    const SCRIPT: &str = r#"
        source <("$0" completions bash)
        COMP_WORDS=(nadeo-proxy "$@") COMP_CWORD=$#
        _nadeo__proxy nadeo-proxy "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        echo "${COMPREPLY[@]}""#;
    for (typed, offered) in [
        ("doc", "doctor"),
        ("demo --an", "--any-id"),
        ("cache cl", "clear"),
    ] {
        let mut bash = tokio::process::Command::new("bash");
        bash.args(["-c", SCRIPT, env!("CARGO_BIN_EXE_nadeo-proxy")]);
        let output = bash.args(typed.split(' ')).output().await.unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout).trim(), offered);
    }
}

#[tokio::test]
async fn a_tool_after_demo_with_no_dashes_gets_the_tip() {
    let nadeo = Nadeo::start().await;
    for (words, has_tip) in [
        ("demo node bot.mjs", true),
        ("--rate 5 demo --any-id node --inspect bot.mjs", true),
        ("demo --no-such-flag", false),
        ("status node demo", false),
    ] {
        let output = run(nadeo.command(&[]).args(words.split(' ')), "").await;
        let error = &output.failed(2, &["unexpected argument"]).err;
        let tip = "put `--` before it: nadeo-proxy demo -- node";
        assert_eq!(error.contains(tip), has_tip, "{error}");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_command_reports_output_that_it_could_not_write() {
    let rig = Rig::start(&[]).await;
    let listen = rig.address.to_string();
    for words in [
        "openapi",
        "routes",
        "completions bash",
        "check",
        "status --json",
        "health",
        "cache clear",
        "get /zones/",
        "--help",
        "--version",
    ] {
        let mut command = rig.nadeo.command(&[("listen", &listen)]);
        command.args(words.split(' '));
        let output = run(&mut after_shell("exec > /dev/full", &command), "").await;
        output.failed(1, &["cannot write the output", "No space left"]);
    }
}
