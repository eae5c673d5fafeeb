//! `--csv`.

use super::*;

/// The club's members are then the items of these pages.
fn script_members(nadeo: &Nadeo, pages: &[&[&str]]) {
    let mut bodies = std::collections::HashMap::new();
    let mut offset = 0;
    for page in pages {
        bodies.insert(offset, page.join(","));
        offset += page.len() as i64;
    }
    nadeo.script(move |seen| {
        let offset = seen
            .target
            .starts_with(MEMBERS)
            .then(|| asked(seen).start)?;
        let items = bodies.get(&offset).map_or("", String::as_str);
        Some(ok(format!(r#"{{"clubMemberList":[{items}]}}"#)))
    });
}

#[tokio::test]
async fn a_leaderboard_with_names_is_one_command() {
    let nadeo = Nadeo::start().await;
    let output = get(
        &nadeo,
        &["--all", "--names", "--csv", "-o", "top.csv", &top(1)],
    )
    .await;
    assert_eq!(output.assert_ok(), "");
    let text = contents(&nadeo, "top.csv");
    assert!(
        text.starts_with("\u{feff}accountId,accountName,position,score,"),
        "{text:.99}"
    );
    let rows: Vec<_> = text.lines().skip(1).collect();
    assert_eq!(rows.len() as i64, RECORDS);
    assert!(rows[0].starts_with(&format!("{},SimPlayer8,1,27019,", account_id(8))));
}

#[tokio::test]
async fn text_stays_text_and_numbers_stay_numbers() {
    let nadeo = Nadeo::start().await;
    let cases = [
        (r#""Zoé 日本""#, "Zoé 日本"),
        ("-1", "-1"),
        ("1.50", "1.50"),
        ("4294967295", "4294967295"),
        (r#""45314""#, "45314"),
        (r#""007""#, "'007"),
        (r#""1e5""#, "'1e5"),
        (r#""NaN""#, "NaN"),
        (r#""=1+1""#, "'=1+1"),
        (r#"" =1+1""#, "' =1+1"),
        (r#""+A1""#, "'+A1"),
        (r#""-Bo-""#, "'-Bo-"),
        (r#""@SUM(1)""#, "'@SUM(1)"),
        (r#""a;=1+1""#, r#""a;=1+1""#),
        (r#""a,\"b\"\nc""#, "\"a,\"\"b\"\"\nc\""),
        (r#"[1, "é"]"#, r#""[1,""é""]""#),
        ("null", ""),
        ("true", "true"),
    ];
    let items = cases.map(|(json, _)| format!(r#"{{"n":1,"=it":{json}}}"#));
    script_members(&nadeo, &[&items.each_ref().map(String::as_str)]);
    let rows = cases.map(|(_, cell)| format!("1,{cell}\n")).concat();
    let output = get(&nadeo, &["--all", "--csv", MEMBERS]).await;
    assert_eq!(output.assert_ok(), format!("\u{feff}n,'=it\n{rows}"));
}

#[tokio::test]
async fn every_page_has_the_same_columns_and_a_late_field_is_named() {
    let nadeo = Nadeo::start().await;
    let first_page = [
        r#"{"z":1,"recordScore":null,"map":null}"#,
        r#"{"z":2,"recordScore":{"time":20},"a":"x"}"#,
    ];
    let second_page = [
        r#"{"a":"y","recordScore":{"time":30,"score":5},"z":3,"late":true,"unset":null}"#,
        r#"{"z":4,"recordScore":[],"map":{"uid":7}}"#,
    ];
    script_members(&nadeo, &[&first_page, &second_page]);
    let output = get(&nadeo, &["--all", "--csv", MEMBERS]).await;
    assert_eq!(
        output.assert_ok(),
        "\u{feff}z,map,recordScore.time,a\n1,,,\n2,,20,x\n3,,30,y\n4,\"{\"\"uid\"\":7}\",,\n"
    );
    output.failed(0, &["left out: late, recordScore.score;"]);
}

#[tokio::test]
async fn a_list_that_is_an_object_in_one_item_keeps_its_column() {
    let nadeo = Nadeo::start().await;
    let rooms = [r#"{"room":{"maps":{"0":1}}}"#, r#"{"room":{"maps":[2]}}"#];
    script_members(&nadeo, &[&rooms]);
    let output = get(&nadeo, &["--all", "--csv", MEMBERS]).await;
    assert_eq!(
        output.assert_ok(),
        "\u{feff}room.maps\n\"{\"\"0\"\":1}\"\n[2]\n"
    );
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn going_on_in_a_file_keeps_to_its_header() {
    let nadeo = Nadeo::start().await;
    script_members(
        &nadeo,
        &[&[r#"{"a":1,"b":2,"c":3}"#], &[r#"{"c":6,"a":4}"#]],
    );
    for words in [
        ["--limit=1", MEMBERS],
        ["--all", &format!("{MEMBERS}?offset=1")],
    ] {
        let mut command = nadeo.command(&[]);
        command.args(["get", "--csv"]).args(words);
        run(&mut after_shell("exec >> all.csv", &command), "")
            .await
            .assert_ok();
    }
    assert_eq!(contents(&nadeo, "all.csv"), "\u{feff}a,b,c\n1,2,3\n4,,6\n");
}
