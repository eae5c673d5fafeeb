//! Pages that fail. `src/cli/get/retry.rs` has the long outages, on a paused clock.

use super::*;

#[tokio::test]
async fn one_bad_page_is_asked_for_again() {
    let faults: [MakeFault; 7] = [
        || status(502),
        || status(500),
        || ok("[]"),
        || ok("{}"),
        || ok(""),
        || ok(r#"{"tops":[{"top":[{"posi"#),
        || {
            Fault::Answer(answer(
                200,
                &[("content-type", "text/html")],
                "<p>Back soon",
            ))
        },
    ];
    let nadeo = Nadeo::start().await;
    for fault in faults {
        script_times(&nadeo, "offset=500", 1, fault);
        let output = get(&nadeo, &["--all", &top(1)]).await;
        assert!(positions(output.assert_ok()) == first(RECORDS));
        output.failed(0, &["waiting to ask again, for up to 5m"]);
    }
}

#[tokio::test]
async fn a_bad_page_is_not_taken_from_the_cache_again() {
    let nadeo = Nadeo::start().await;
    nadeo.write(
        "rules.toml",
        "[[route]]\npath = \"/api/token/leaderboard/*\"\ncache = \"1h\"",
    );
    script_times(&nadeo, "offset=500", 1, || ok("[]"));
    let mut command = nadeo.command(&[("routes_file", "rules.toml")]);
    let output = run(command.args(["get", "--all", &top(1)]), "").await;
    assert!(positions(output.assert_ok()) == first(RECORDS));
}

#[tokio::test]
async fn it_gives_up_after_its_own_max_wait_even_with_a_running_proxy() {
    let rig = Rig::start(&[]).await;
    script_times(&rig.nadeo, "offset=100", usize::MAX, || status(502));
    let mut command = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    let output = run(command.args(["get", "--all", "--max-wait=1s", &top(1)]), "").await;
    output.failed(1, &["gave up after `max_wait` (1s)", "502", "offset 100"]);
    assert!(!output.err.contains("no effect"), "{}", output.err);
}

#[tokio::test]
async fn a_urls_own_500_gets_two_more_tries_and_a_refusal_none() {
    let nadeo = Nadeo::start().await;
    let faults: [(MakeFault, _); 3] = [(|| status(500), 3), (|| ok("[]"), 3), (|| status(404), 1)];
    for (fault, tries) in faults {
        nadeo.take_seen();
        script_times(&nadeo, "offset=100", usize::MAX, fault);
        let output = get(&nadeo, &["--all", &top(1)]).await;
        output.failed(1, &["To go on from offset 100"]);
        assert_eq!(nadeo.count("offset=100"), tries);
    }
}

#[tokio::test]
async fn a_wrong_password_is_not_waited_for() {
    let nadeo = Nadeo::start().await;
    let mut command = nadeo.command(&[("password", "not-the-password")]);
    let output = run(command.args(["get", "--all", &top(1)]), "").await;
    output.failed(1, &["the login was refused"]);
    assert!(!output.err.contains("ask again"), "{}", output.err);
}

#[tokio::test]
async fn a_page_that_is_long_in_coming_is_explained() {
    let nadeo = Nadeo::start().await;
    let _second_page = hold(&nadeo, |seen| seen.target.ends_with("offset=100"));
    let export = Process::spawn(nadeo.command(&[]).args(["get", "--all", &top(1)]));
    export.logs("waiting for its turn").await;
}
