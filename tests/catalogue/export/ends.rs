//! Which ends are believed, and what is said of the others.

use super::*;

const DOUBT: &str = "may not be the whole list";

/// `list` then has `served` items, and says in `count` that it has `total(offset)`.
fn script_counted(
    nadeo: &Nadeo,
    [list, count]: [&'static str; 2],
    served: i64,
    total: fn(i64) -> i64,
) {
    nadeo.script(move |seen| {
        let Range { start, end } = (!seen.is_auth()).then(|| asked(seen))?;
        Some(ok(
            json!({ list: entries(start..end.min(served)), count: total(start) }),
        ))
    });
}

#[tokio::test]
async fn an_end_that_the_count_denies_is_checked_and_then_reported() {
    let nadeo = Nadeo::start().await;
    let fields = ["clubMemberList", "itemCount"];
    script_counted(&nadeo, fields, 300, |_| 455);
    let output = get(&nadeo, &["--all", MEMBERS]).await;
    assert_eq!(positions(output.assert_ok()), first(300));
    output.failed(0, &[DOUBT, "counts 455 items", "after 300"]);
    assert_eq!(nadeo.count("offset=300"), 2);

    script_counted(&nadeo, fields, 500, |_| 500);
    let output = get(&nadeo, &["--all", MEMBERS]).await;
    assert!(!output.failed(0, &[]).err.contains(DOUBT));
    assert_eq!(nadeo.count("offset=500"), 1);
}

#[tokio::test]
async fn a_count_that_changes_is_reported() {
    let nadeo = Nadeo::start().await;
    let total = |offset| if offset == 0 { 301 } else { 300 };
    script_counted(&nadeo, ["clubMemberList", "itemCount"], 300, total);
    let output = get(&nadeo, &["--all", MEMBERS]).await;
    output.failed(0, &[DOUBT, "count changed"]);
}

#[tokio::test]
async fn a_record_that_moves_players_onto_the_next_page_is_reported() {
    let nadeo = Nadeo::start().await;
    let output = get(&nadeo, &["--all", &top(1)]).await;
    assert!(!output.failed(0, &[]).err.contains(DOUBT));

    nadeo.take_seen();
    let held = hold(&nadeo, |seen| seen.target.ends_with("offset=1100"));
    let set_record = async {
        until("the last full page is asked for", async || {
            nadeo.count("offset=1100") == 1
        })
        .await;
        let last = parsed(&output.out).pop().unwrap();
        let player = text(&last["accountId"]);
        nadeo
            .set_record(&map_uid(1), Some(player), Some(1000))
            .unwrap();
        drop(held);
    };
    let words = ["--all", &top(1)];
    let (output, ()) = tokio::join!(get(&nadeo, &words), set_record);
    output.failed(0, &[DOUBT, "changed between pages"]);
}

#[tokio::test]
async fn a_list_that_falls_short_of_its_count_replaces_no_file() {
    let nadeo = Nadeo::start().await;
    nadeo.write("members", "old");
    script_counted(&nadeo, ["clubMemberList", "itemCount"], 300, |_| 455);
    let output = get(&nadeo, &["--all", "-o", "members", MEMBERS]).await;
    output.failed(1, &["counts 455 items", "> FILE", "Nothing was written"]);
    assert_eq!(contents(&nadeo, "members"), "old");
}

#[tokio::test]
async fn an_empty_page_after_a_full_one_is_checked() {
    let nadeo = Nadeo::start().await;
    script_times(&nadeo, "offset=500", 1, || ok(r#"{"tops":[{"top":[]}]}"#));
    let output = get(&nadeo, &["--all", &top(1)]).await;
    assert!(positions(output.assert_ok()) == first(RECORDS));
}

#[tokio::test]
async fn a_search_that_meets_nadeos_cap_says_so() {
    let nadeo = Nadeo::start().await;
    script_counted(&nadeo, ["clubList", "clubCount"], 200, |_| 200);
    let output = get(&nadeo, &["--all", "/api/token/club?name=tm"]).await;
    assert_eq!(positions(output.assert_ok()), first(200));
    output.failed(0, &[DOUBT, "ends a search at 200", "`name`"]);

    script_counted(&nadeo, ["clubList", "clubCount"], 199, |_| 199);
    let output = get(&nadeo, &["--all", "/api/token/club?name=tm"]).await;
    assert!(!output.failed(0, &[]).err.contains(DOUBT));
}

#[tokio::test]
async fn the_empty_answers_that_nadeo_documents_are_the_end() {
    let nadeo = Nadeo::start().await;
    let unknown_group = top(1).replace("Personal_Best", "Other");
    let output = get(&nadeo, &["--all", &unknown_group]).await;
    assert_eq!(output.failed(0, &["no items"]).out, "");

    script_times(&nadeo, "/top", usize::MAX, || ok(""));
    let in_club = "/api/token/leaderboard/group/Other/club/1/top";
    let output = get(&nadeo, &["--all", in_club]).await;
    assert_eq!(output.failed(0, &["no items"]).out, "");

    nadeo.script(|seen| {
        let Range { start, end } = (!seen.is_auth()).then(|| asked(seen))?;
        Some(match start {
            ..130 => ok(entries(start..end.min(130))),
            _ => status(404),
        })
    });
    let records = format!("/api/challenges/1/records/maps/{}", map_uid(1));
    let output = get(&nadeo, &["--all", &records]).await;
    assert_eq!(positions(output.assert_ok()), first(130));
}
