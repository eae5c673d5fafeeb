//! The README's commands and snippets, run as they are written, but against a strict Nadeo.

use std::time::{Duration, Instant};

use super::{PYTHON, ROOT};
use crate::support::*;

const README: &str = include_str!("../../../README.md");

fn blocks(language: &str) -> Vec<&'static str> {
    let fenced = README.split("```").skip(1).step_by(2);
    fenced
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

fn console_with(words: &str) -> &'static str {
    blocks("console")
        .into_iter()
        .find(|block| block.contains(words))
        .unwrap()
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace()
        .take_while(|word| *word != "#")
        .collect()
}

#[tokio::test]
#[ignore = "needs Node and Python in a network with only loopback; see .ci/run"]
async fn each_snippet_prints_what_the_readme_says() {
    assert_only_loopback();
    let home = tempfile::tempdir().unwrap();
    let printed = README.split("Each prints `").nth(1).unwrap();
    let printed = printed.split('`').next().unwrap();
    let demo = Process::start(
        command(home.path(), &[("listen", "127.0.0.1:0")]).args(["demo", "--strict"]),
    )
    .await;
    let (&[before, after], &[python]) = (&blocks("js")[..], &blocks("python")[..]) else {
        panic!("it has not one before and two afters");
    };
    for (code, program, file) in [(python, PYTHON, "bot.py"), (after, "node", "bot.mjs")] {
        let code = code.replace("localhost:8420", &demo.address.to_string());
        std::fs::write(home.path().join(file), code).unwrap();
        let mut tool = tokio::process::Command::new(program);
        let output = run(tool.arg(file).current_dir(&home), "").await;
        assert_eq!(output.assert_ok().trim(), printed);
    }

    std::fs::write(home.path().join("bot.mjs"), before).unwrap();
    let wrapped = console_with("demo --strict -- node bot.mjs");
    let (line, shown) = wrapped.split_once('\n').unwrap();
    let output = run(command(home.path(), &[]).args(&words(line)[2..]), "").await;
    assert_eq!(output.assert_ok().trim(), printed);
    assert!(
        shown.starts_with(output.assert_ok()) && !output.out.is_empty(),
        "{output:?}"
    );
}

#[tokio::test]
#[ignore = "runs with the README's snippets, in a network with only loopback; see .ci/run"]
async fn each_command_of_the_first_screen_works() {
    let nadeo = Nadeo::start().await;
    let mut tried = 0;
    for line in blocks("sh").iter().flat_map(|block| block.lines()) {
        let words = words(line);
        let arguments = match words.iter().position(|word| *word == "--") {
            Some(at) => &words[at + 1..],
            None if words[0] == "nadeo-proxy" => &words[1..],
            // `.ci/run` itself installs and tests.
            None => continue,
        };
        let mut command = nadeo.command(&[]);
        command.args(arguments);
        match arguments.first().copied() {
            None | Some("demo") => drop(
                Process::start(&mut command)
                    .await
                    .ready()
                    .await
                    .get(LIVE)
                    .await
                    .assert_ok(),
            ),
            // Its questions need a terminal, which the tests of `init` give it.
            Some("init") => drop(run(&mut command, "").await.failed(2, &["terminal"])),
            Some(_) => drop(run(&mut command, "").await.assert_ok()),
        }
        tried += 1;
    }
    assert_eq!(tried, 4);
}

/// With no Docker here, the image's variables and the file's are given to the binary itself.
#[tokio::test]
#[ignore = "listens on all addresses, so needs a network with only loopback; see .ci/run"]
async fn the_sidecars_variables_give_the_log_that_is_shown() {
    assert_only_loopback();
    let (_, shown) = console_with("docker").split_once('…').unwrap();
    let nadeo = Nadeo::start().await;
    let mut sidecar = nadeo.command(&[("listen", "0.0.0.0:8420")]);
    let file = blocks("ini")[0]
        .replace("my-login", sim::LOGIN)
        .replace("my-password", sim::PASSWORD)
        .replace("my-client", sim::CLIENT_ID)
        .replace("my-secret", sim::CLIENT_SECRET);
    sidecar.envs(file.lines().filter_map(|line| line.split_once('=')));
    let sidecar = Process::start(&mut sidecar).await;
    for words in shown.split('…') {
        sidecar.logs(words.trim()).await;
    }
    sidecar
        .send(LIVE, &[("host", "nadeo-proxy:8420")], "")
        .await
        .assert_ok();
    assert!(!sidecar.log().contains("WARN"));
}

#[tokio::test]
#[ignore = "runs with the README's snippets, in a network with only loopback; see .ci/run"]
async fn the_export_and_the_public_client_work_as_shown() {
    assert_only_loopback();
    let options = Options {
        strict: true,
        ..Options::default()
    };
    let nadeo = Nadeo::with(options, None).await;
    let [search, export] = console_with("--all").lines().collect::<Vec<_>>()[..] else {
        panic!("it has not two commands");
    };
    let found = run(nadeo.command(&[]).args(&words(search)[2..]), "").await;
    assert!(found.assert_ok().contains("/top"));
    let saved = run(nadeo.command(&[]).args(&words(export)[2..]), "").await;
    saved.assert_ok();
    let rows = std::fs::read_to_string(nadeo.home.path().join("top.csv")).unwrap();
    let named = rows.lines().filter(|row| row.contains(",SimPlayer"));
    assert!(named.count() >= 1200);

    let inline = |start: &str| {
        let line = README
            .split('`')
            .find(|code| code.starts_with(start))
            .unwrap();
        words(line).split_off(1)
    };
    nadeo.write("owner.key", "a long random key");
    nadeo.write("clients.toml", blocks("toml")[0]);
    let proxy = Process::start(nadeo.command(&[]).args(inline("nadeo-proxy --client-key"))).await;
    proxy.get(&top(1)).await.assert_ok();
    proxy.get(LIVE).await.problem(403, "`site`");
}

#[tokio::test]
#[ignore = "needs Node in a network with only loopback, and over a minute; see .ci/run"]
async fn the_record_bot_has_news_as_shown() {
    assert_only_loopback();
    let home = tempfile::tempdir().unwrap();
    let (line, shown) = console_with("--strict --lively").split_once('\n').unwrap();
    let words = words(line);
    let (variable, club) = words[1].split_once('=').unwrap();
    let mut demo = command(home.path(), &[]);
    demo.args(&words[3..]).env(variable, club);
    demo.env("STATE_FILE", home.path().join("record-bot.json"));
    demo.current_dir(format!("{ROOT}/examples/record-bot"));
    let mut bot = Process::spawn(&mut demo);

    // The bot rests for a minute after its first round, which is longer than `logs` waits.
    let news = shown.trim().trim_matches('…');
    let deadline = Instant::now() + Duration::from_secs(300);
    while !bot.log().contains(news) {
        assert!(Instant::now() < deadline, "{}", bot.log());
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    bot.signal("TERM");
    bot.exit_code().await;
}
