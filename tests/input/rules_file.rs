//! Rules files, as people really write them.

use crate::support::*;

const RULE: &str = "[[route]]\npath = '/zones/'\n";

async fn check(rules: &str) -> Output {
    let nadeo = Nadeo::start().await;
    nadeo.write("rules.toml", rules);
    let settings = [("routes_file", "rules.toml")];
    run(nadeo.command(&settings).arg("check"), "").await
}

#[tokio::test]
async fn a_mistake_names_its_line_and_its_fix() {
    let after_a_rule = [
        ("cache = 30", "`cache` must be a duration"),
        ("cache = '30'", "`cache` must be a duration"),
        ("cache = 30s", "cache = '…'"),
        (
            "once_ended = { kind = 'a' cache = '1s' }",
            "a table looks like",
        ),
        ("cache: 30s", "cache = '…'"),
        ("cache = “30s”", "curly quotes"),
        ("cache = ‘30s’", "curly quotes"),
        ("cache\u{a0}= '30s'", "no-break space"),
        ("\u{200b}cache = '30s'", "no-break space"),
        ("cahce = '30s'", "did you mean `cache`"),
        ("ttl = '30s'", "`cache`, "),
        ("reads = 'yes'", "`reads` must be true or false"),
        ("changes = '/zones/'", "`changes` must be a list"),
        ("same_item_as = 1", "`same_item_as` must be text"),
        ("path = '/maps/'", "put a heading such as [[route]] above"),
        ("api = 'CORE'", "did you mean `core`"),
        ("api = ''", "`api` must be one of `core`"),
        ("```", "code fence"),
        ("[[routes]]", "did you mean `route`"),
        ("[[route]]", "`path` is missing"),
        ("[[route]", "a heading looks like [[route]]"),
    ];
    for (line, fix) in after_a_rule {
        let output = check(&format!("{RULE}{line}\n")).await;
        output.failed(2, &["rules.toml, line 3: ", fix]);
    }
    for (rules, line, fix) in [
        ("[route]\npath = '/a'", "line 1: ", "[[route]]"),
        (
            "[[route]]\npath = '/a'\nlist = { max = '5' }",
            "line 1: ",
            "`max` must be a whole number",
        ),
        ("[route]\n[route]", "line 2: ", "[[route]]"),
        ("\npath = '/a'\ncache = '1s'", "line 2: ", "[[route]] above"),
    ] {
        check(rules).await.failed(2, &[line, fix]);
    }
}

#[tokio::test]
async fn a_capital_m_gets_a_warning_that_it_means_months() {
    for field in ["cache = '1M'", "stale_while_revalidate = '1h 30M'"] {
        let output = check(&format!("{RULE}{field}")).await;
        output.failed(0, &["warning: `routes_file`, line 3: ", "months", "`m`"]);
    }
    for field in ["cache = '1m'", "cache = '1month'"] {
        assert_eq!(check(&format!("{RULE}{field}")).await.err, "");
    }
    let file = rules(&format!("{RULE}cache = '1M'"));
    let rig = Rig::start(&[("routes_file", file.to_str().unwrap())]).await;
    rig.logs("months").await;
}

#[tokio::test]
async fn check_prints_the_users_rules() {
    let rules = format!("{RULE}cache = '90s'\n\n[[route]]\npath = '/api/token/*'\nreads = true");
    let output = check(&rules).await;
    let (_, printed) = output
        .assert_ok()
        .split_once("Your rules")
        .expect(&output.out);
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(
        printed.lines().skip(1).map(words).collect::<Vec<_>>(),
        [
            "line 1 core /zones/ cache = \"90s\"",
            "line 5 live /api/token/* reads = true"
        ]
    );
    check("# cache = '1s'").await.failed(0, &["holds no rule"]);
}

#[tokio::test]
async fn check_warns_of_a_rule_for_no_documented_route() {
    let rule = |path| format!("[[route]]\npath = '{path}'\ncache = '1m'");
    let typo = check(&rule("/api/cup-of-the-day/curent")).await;
    typo.failed(0, &["line 1", "nearest is GET /api/cup-of-the-day/current"]);
    for path in ["/api/token/club/7", "/api/matches/{id}/*", "/zones"] {
        assert_eq!(check(&rule(path)).await.err, "", "{path}");
    }
}

#[tokio::test]
async fn check_warns_of_a_rule_that_takes_a_routes_name_for_an_id() {
    let rule = |path: &str, cache: &str| format!("[[route]]\npath = '{path}'\ncache = '{cache}'\n");
    let any_club = rule("/api/token/club/{clubId}", "1m");
    let mine_is_live = rule("/api/token/club/mine", "0s");
    let names_mine = async |rules: String| {
        let output = check(&rules).await;
        output.assert_ok();
        output.err.contains("/api/token/club/mine")
    };
    let output = check(&any_club).await;
    output.failed(0, &["line 1 also caches", "/api/token/club/mine", "\"0s\""]);
    assert!(names_mine(rule("/api/token/club/{id}/*", "1m")).await);
    assert!(names_mine(any_club.replace("cache", "stale_while_revalidate")).await);
    assert!(names_mine(format!("{mine_is_live}{any_club}")).await);
    assert!(!names_mine(format!("{any_club}{mine_is_live}")).await);
    assert!(!names_mine(rule("/api/token/club/{clubId}", "0s")).await);
    assert!(!names_mine(rule("/api/token/club/*", "1m")).await);

    for (rules_text, is_cached) in [(any_club.clone(), true), (any_club + &mine_is_live, false)] {
        let file = rules(&rules_text);
        let rig = Rig::start(&[("routes_file", file.to_str().unwrap())]).await;
        let mine = "/api/token/club/mine?length=1&offset=0";
        rig.get(mine).await.assert_ok();
        assert_eq!(rig.get(mine).await.is_hit(), is_cached);
    }
}
