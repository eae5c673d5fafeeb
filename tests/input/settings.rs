//! Settings, as people really write them.

use crate::support::*;

/// The ways in which editors and shells save a text.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{FEFF}{}\r\n", text.replace('\n', "\r\n"));
    let utf16 =
        |unit: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
    vec![
        text.into(),
        format!("{text}\n").into(),
        windows.clone().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ]
}

async fn check(
    nadeo: &Nadeo,
    file: impl AsRef<[u8]>,
    variables: Settings<'_>,
    flags: &[&str],
) -> Output {
    nadeo.write("settings.toml", file);
    run(
        command(nadeo.home.path(), variables)
            .args(["check", "--config", "settings.toml"])
            .args(flags),
        "",
    )
    .await
}

fn row<'a>(table: &'a str, name: &str) -> Vec<&'a str> {
    table
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>())
        .find(|row| row.first() == Some(&name))
        .unwrap()
}

#[tokio::test]
async fn files_with_a_bom_crlf_or_in_utf_16_read_like_clean_ones() {
    let nadeo = Nadeo::with(
        Options {
            password: "pä ss".into(),
            ..Options::default()
        },
        None,
    )
    .await;
    let file = format!(
        "# mine\nlogin = '{}'\npassword_file = 'password'",
        sim::LOGIN
    );
    for (n, (settings, password)) in savings(&file).into_iter().zip(savings("pä ss")).enumerate() {
        nadeo.write("config/settings.toml", settings);
        nadeo.write("config/password", password);
        let state = format!("state{n}");
        nadeo
            .proxy(&[
                NO_LOGIN[0],
                NO_LOGIN[1],
                ("config", "config/settings.toml"),
                ("state_dir", &state),
            ])
            .await
            .get(CORE)
            .await
            .assert_ok();
    }
}

#[tokio::test]
async fn odd_passwords_reach_nadeo_byte_for_byte_by_every_way() {
    for password in ["007", "true", "[a,b]", "a:b#$\"c\\", "pä ss", " padded "] {
        let nadeo = Nadeo::with(
            Options {
                password: password.into(),
                ..Options::default()
            },
            None,
        )
        .await;
        nadeo.write("password", format!("{password}\n"));
        nadeo.write("settings.toml", format!("password = '{password}'"));
        for way in [
            ("password", password),
            ("password_file", "password"),
            ("config", "settings.toml"),
        ] {
            nadeo
                .proxy(&[
                    ("password", ""),
                    way,
                    ("state_dir", &format!("state-{}", way.0)),
                ])
                .await
                .get(CORE)
                .await
                .assert_ok();
        }
        assert_eq!(nadeo.logins(), 6);
    }
}

#[tokio::test]
async fn a_token_is_accepted_however_it_was_pasted() {
    let nadeo = Nadeo::start().await;
    let (access, refresh) = nadeo.issue("NadeoLiveServices");
    let answer = serde_json::json!({ "accessToken": access, "refreshToken": refresh });
    for text in [
        format!("\"{access}\""),
        format!("nadeo_v1 t={access}"),
        format!("{}\n  {}\n", &access[..70], &access[70..]),
        format!("{answer:#}"),
    ] {
        nadeo
            .proxy(&[NO_LOGIN[0], NO_LOGIN[1], ("token", &text)])
            .await
            .get(LIVE)
            .await
            .assert_ok();
    }
}

#[tokio::test]
async fn a_flag_beats_a_variable_which_beats_the_file_and_check_says_which_won() {
    let nadeo = Nadeo::start().await;
    let file = "rate = 1.5\nmax_wait = '1s'\ntimeout = '1s'\nlogin = 'me'\npassword = 'hunter2'";
    let variables = [
        ("rate", ""),
        ("max_wait", "2s"),
        ("timeout", "2s"),
        ("tiemout", "1s"),
        ("port", "tcp://10.0.0.1:8420"),
        ("service_host", "x"),
    ];
    let output = check(
        &nadeo,
        file,
        &variables,
        &["--timeout", "3s", "--read-only"],
    )
    .await;
    let table = output.assert_ok();
    assert_eq!(
        row(table, "rate"),
        ["rate", "1.5", "settings.toml,", "line", "1"]
    );
    assert_eq!(
        row(table, "sustained_rate"),
        ["sustained_rate", "0.75", "default"]
    );
    assert_eq!(
        row(table, "max_wait"),
        ["max_wait", "2s", "NADEO_PROXY_MAX_WAIT"]
    );
    assert_eq!(row(table, "timeout"), ["timeout", "3s", "--timeout"]);
    assert_eq!(
        (row(table, "read_only")[1], row(table, "password")[1]),
        ("true", "********")
    );
    assert!(
        output.err.contains("did you mean NADEO_PROXY_TIMEOUT")
            && !output.err.contains("PORT")
            && !output.err.contains("SERVICE")
    );
}

#[tokio::test]
async fn a_mistake_names_the_file_line_and_key_and_echoes_no_secret() {
    let nadeo = Nadeo::start().await;
    for (line, words) in [
        ("pasword = 'hunter2'", "did you mean `password`"),
        ("password = hunter2", "`password` is not valid TOML"),
        ("password = \"hunter2\\q\"", "`password` is not valid TOML"),
        ("password = ['hunter2']", "`password` must be text"),
        ("password = 007", "`password`"),
        ("hunter2", "not valid TOML"),
        ("password = 'hunter2'", "needs `login`"),
        ("password_file = 'hunter2'", "cannot be read"),
        ("token = 'hunter2'", "`token` holds no token"),
        ("redis_url = 'http://:hunter2@host'", "`redis_url` must be"),
        ("core_url = 'https://me:hunter2@host'", "`core_url` must be"),
        ("rate = 0", "`rate` must be"),
        ("rate = nan", "`rate` must be"),
        ("sustained_rate = 3", "above `rate`"),
        ("max_wait = 30", "with a unit"),
        ("cache_size = 64", "needs a unit"),
        ("listen = 'example.org:80'", "`listen` must be"),
        ("log = 'inof'", "`log` must be"),
        ("allowed_origins = ['*']", "no path or wildcard"),
        ("[proxy]", "flat list"),
    ] {
        let output = check(
            &nadeo,
            format!("# first\n{line}\n"),
            &[("core_url", "")],
            &[],
        )
        .await;
        assert!(
            !output
                .failed(2, &["settings.toml, line 2", words])
                .err
                .contains("hunter2"),
            "{}",
            output.err
        );
    }
    assert!(
        !check(&nadeo, "", &[], &["--password", "hunter2"])
            .await
            .failed(2, &["NADEO_PROXY_PASSWORD"])
            .err
            .contains("hunter2")
    );
    check(&nadeo, b"user_agent = 'J\xf6rg'", &[], &[])
        .await
        .failed(2, &["line 1 is not UTF-8"]);
}

#[tokio::test]
async fn a_rate_above_2_warns_only_against_the_real_hosts() {
    let nadeo = Nadeo::start().await;
    // `check` opens no connection, so it is the one command that may see the real hosts.
    for (rate, core_url, warns) in [
        ("3", "", true),
        ("off", "", true),
        ("2", "", false),
        ("3", "http://127.0.0.1:0", false),
    ] {
        assert_eq!(
            check(&nadeo, "", &[("rate", rate), ("core_url", core_url)], &[])
                .await
                .err
                .contains("ban"),
            warns,
            "{rate}"
        );
    }
}

#[tokio::test]
async fn the_example_loads_as_it_is_and_with_every_line_in_use() {
    let (nadeo, example) = (
        Nadeo::start().await,
        include_str!("../../config/config.example.toml"),
    );
    check(&nadeo, example, &[], &[]).await.assert_ok();
    let is_setting = |line: &&str| {
        line.split_once(" = ")
            .is_some_and(|(name, _)| !name.contains(' '))
    };
    let in_use: Vec<&str> = example
        .lines()
        .map(|line| line.trim_start_matches("# "))
        .filter(is_setting)
        .collect();
    assert!(in_use.len() > 15);
    nadeo.write("my-routes.toml", "");
    nadeo.write("clients.toml", "");
    check(&nadeo, in_use.join("\n"), &[], &[]).await.assert_ok();
}

#[tokio::test]
async fn a_login_that_is_another_kind_of_name_gets_a_warning() {
    let nadeo = Nadeo::start().await;
    let warnings = async |login: &str| {
        let file = format!("login = '{login}'\npassword = 'p@ss'\nuser_agent = 'me@example.org'");
        let output = check(&nadeo, file, &[], &[]).await;
        output.assert_ok();
        output.err
    };
    let email = warnings("me@example.org").await;
    assert!(email.contains("`login` looks like a Ubisoft e-mail address"));
    let id = warnings(&account_id(3)).await;
    assert!(id.contains("`login` looks like an account ID"));
    assert_eq!(warnings(sim::LOGIN).await, "");
}
