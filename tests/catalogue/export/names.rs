//! `--names`.

use super::*;

#[tokio::test]
async fn a_top_10_000_with_names_costs_300_requests() {
    let nadeo = Nadeo::start().await;
    script_pages(&nadeo, |asked| asked);
    let output = get(&nadeo, &["--all", "--names", &top(1)]).await;
    let entries = parsed(output.assert_ok());
    assert_eq!(entries.len(), 10_000);
    for entry in entries {
        assert_eq!(
            entry["accountName"],
            format!("SimPlayer{}", entry["position"])
        );
    }
    assert_eq!(nadeo.calls().len(), 300);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn memory_at_100_000_items_is_as_at_10_000() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

    let nadeo = Nadeo::start().await;
    let reached = Arc::new(AtomicI64::new(0));
    let progress = Arc::clone(&reached);
    let (_never, last_page) = tokio::sync::oneshot::channel();
    let mut last_page = Some(last_page);
    nadeo.script(move |seen| {
        let places = seen.path().ends_with("/leaderboard").then(|| asked(seen))?;
        progress.store(places.start, Relaxed);
        match places.start {
            100_000 => last_page.take().map(Fault::Hold),
            _ => Some(ok(json!({ "results": entries(places) }))),
        }
    });
    let mut command = nadeo.command(&[("rate", "5000")]);
    command.args(["get", "--all", "--names", "--csv", "-o", "all.csv"]);
    let export = Process::spawn(command.arg("/api/matchmaking/2/leaderboard"));
    let mut peaks = Vec::new();
    for count in (10_000..=100_000).step_by(10_000) {
        until("it gets further", async || reached.load(Relaxed) >= count).await;
        peaks.push(export.peak_memory());
    }
    assert!(peaks[9] <= peaks[0] + 4, "{peaks:?} MiB");
}

#[tokio::test]
async fn a_name_stands_beside_each_player_and_all_else_is_as_nadeo_wrote_it() {
    let nadeo = Nadeo::start().await;
    let with_ids = |text: &str| {
        let ids = [("#1", 1), ("#2", 2), ("#3", 3)].into_iter();
        ids.fold(text.to_owned(), |text, (mark, n)| {
            text.replace(mark, &account_id(n))
        })
    };
    let known = with_ids(r##"{"#1":"Zoé","#2":"\"Bo\""}"##);
    let body = with_ids(concat!(
        r##"{"z":1.50,"author":"#1","a":[{"accountId":"#2"},{"accountId":"#3"}],"##,
        r##""own":{"author":"#1","authorName":"Nadeo's"},"admins":["#2","#3"],"##,
        r##""participant":"Red team","creator":null,"mapId":"#1"}"##,
    ));
    let expected = with_ids(concat!(
        r##"{"z":1.50,"author":"#1","authorName":"Zoé","##,
        r##""a":[{"accountId":"#2","accountName":"\"Bo\""},{"accountId":"#3","accountName":null}],"##,
        r##""own":{"author":"#1","authorName":"Nadeo's"},"admins":["#2","#3"],"adminsName":["\"Bo\"",null],"##,
        r##""participant":"Red team","participantName":null,"creator":null,"creatorName":null,"mapId":"#1"}"##,
    ));
    nadeo.script(move |seen| match seen.path() {
        LIVE => Some(ok(&body)),
        "/api/display-names" => Some(ok(&known)),
        _ => None,
    });
    let output = get(&nadeo, &["--names", LIVE]).await;
    assert_eq!(output.assert_ok().trim_end(), expected);
    let calls = nadeo.calls();
    assert_eq!((calls.len(), calls[1].target.matches('=').count()), (2, 3));
}

#[tokio::test]
async fn a_deeply_nested_answer_comes_through() {
    let nadeo = Nadeo::start().await;
    let deep = "[".repeat(50_000) + &"]".repeat(50_000);
    let body = deep.clone();
    nadeo.script(move |seen| (seen.target == LIVE).then(|| ok(&body)));
    assert!(get(&nadeo, &["--names", LIVE]).await.assert_ok().trim_end() == deep);
}

#[tokio::test]
async fn with_no_application_it_fails_before_any_request_and_names_the_fix() {
    let rig = Rig::start(&NO_OAUTH).await;
    let listen = rig.address.to_string();
    for settings in [&NO_OAUTH[..], &[("listen", &listen)]] {
        let mut command = rig.nadeo.command(settings);
        let output = run(command.args(["get", "--all", "--names", &top(1)]), "").await;
        output.failed(2, &["--names", "api.trackmania.com", "oauth_client_id"]);
    }
    assert_eq!(rig.nadeo.calls().len(), 0);
}

#[tokio::test]
async fn names_that_fail_are_asked_for_again_and_never_left_empty() {
    let nadeo = Nadeo::start().await;
    let get_top = async || {
        let mut command = nadeo.command(&[("cache_size", "0")]);
        run(command.args(["get", "--limit=3", "--names", &top(1)]), "").await
    };
    script_times(&nadeo, "display-names", 1, || status(502));
    assert_eq!(get_top().await.assert_ok().matches("SimPlayer").count(), 3);

    script_times(&nadeo, "display-names", usize::MAX, || status(400));
    let output = get_top().await;
    assert_eq!(
        output.failed(1, &["cannot get the names", "offset 0"]).out,
        ""
    );
}

#[tokio::test]
async fn an_answer_with_no_name_at_all_is_checked() {
    let nadeo = Nadeo::start().await;
    script_times(&nadeo, "display-names", 1, || ok("[]"));
    let output = get(&nadeo, &["--limit=3", "--names", &top(1)]).await;
    assert_eq!(output.assert_ok().matches("SimPlayer").count(), 3);
}

#[tokio::test]
async fn a_skins_creator_and_whoever_added_a_participant_get_names() {
    let nadeo = Nadeo::start().await;
    let body = json!({ "creatorId": account_id(1), "addedBy": account_id(2) });
    nadeo.script(move |seen| (seen.target == LIVE).then(|| ok(&body)));
    let named = &parsed(get(&nadeo, &["--names", LIVE]).await.assert_ok())[0];
    assert_eq!(
        [&named["creatorName"], &named["addedByName"]],
        ["SimPlayer1", "SimPlayer2"]
    );
}
