//! What belongs to an ended competition is final, unless Nadeo says otherwise.

use crate::support::*;

const HOUR: u64 = 3600;

#[tokio::test(start_paused = true)]
async fn what_belongs_to_a_cup_that_ended_over_a_day_ago_is_kept_for_weeks() {
    let world = World::start(&[]).await;
    let cups = world.get("/api/competitions?length=10").await.json();
    // The first is running, and the second ended within half a day.
    for (position, is_kept) in [(0, false), (1, false), (6, true)] {
        let cup = format!("/api/competitions/{}", cups[position]["id"]);
        let rounds = world.get(&format!("{cup}/rounds")).await.json();
        let matches = format!("/api/rounds/{}/matches", rounds[0]["id"]);
        let first_match = world.get(&matches).await.json()["matches"][0].clone();
        let paths = [
            format!("{cup}/leaderboard?length=10"),
            format!(
                "/api/challenges/{}/leaderboard",
                rounds[0]["qualifierChallengeId"]
            ),
            format!("/api/matches/{}/results", first_match["id"]),
            matches,
            cup,
        ];
        for path in &paths {
            world.get(path).await.assert_ok();
        }
        if is_kept {
            world.suspend(secs(21 * 24 * HOUR));
        }
        for path in &paths {
            assert_eq!(
                world.get(path).await.assert_ok().is_hit(),
                is_kept,
                "{path}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_cup_whose_end_is_moved_is_live_again() {
    let mut world = World::start(&[]).await;
    let list = "/api/competitions?length=10";
    let mut cups = world.get(list).await.json();
    let board = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
    world.get(&board).await.assert_ok();
    assert!(world.get(&board).await.is_hit());

    cups[6]["endDate"] = (world.nadeo.unix_time().as_secs() + HOUR).into();
    let extended = move || Fault::Answer(answer(200, &[], cups.to_string()));
    world
        .nadeo
        .script(move |seen| (seen.target == list).then(&extended));
    world.get(list).await.assert_ok();
    for _ in 0..2 {
        assert!(!world.get(&board).await.assert_ok().is_hit());
        world.restart(&[]).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_newest_answer_stands_when_a_finished_cup_is_corrected() {
    for corrected in ["[]", r#"[{"rank":1}]"#] {
        let mut world = World::start(&[]).await;
        let cups = world.get("/api/competitions?length=10").await.json();
        let board = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
        world.get(&board).await.assert_ok();
        assert!(world.get(&board).await.is_hit());
        world.nadeo.script(move |seen| {
            (!seen.is_auth()).then(|| Fault::Answer(answer(200, &[], corrected)))
        });
        world
            .send(&board, &[("cache-control", "no-cache")], "")
            .await
            .assert_ok();
        for _ in 0..2 {
            assert_eq!(world.get(&board).await.text(), corrected);
            world.restart(&[]).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn rounds_end_by_their_own_date_and_leave_an_ended_qualifier_final() {
    for knows_qualifier in [true, false] {
        let world = World::start(&[]).await;
        // Read with `no-store`, so that the proxy does not learn that the competition has ended.
        let cups = world.send(
            "/api/competitions?length=10",
            &[("cache-control", "no-store")],
            "",
        );
        let id = cups.await.json()[6]["id"].take();
        if knows_qualifier {
            world
                .get(&format!("/api/challenges/{id}"))
                .await
                .assert_ok();
        }
        let rounds = world
            .get(&format!("/api/competitions/{id}/rounds"))
            .await
            .json();
        for path in [
            format!(
                "/api/challenges/{}/leaderboard",
                rounds[0]["qualifierChallengeId"]
            ),
            format!("/api/rounds/{}/matches", rounds[0]["id"]),
        ] {
            world.get(&path).await.assert_ok();
            assert!(world.get(&path).await.is_hit(), "{path}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_matches_of_a_round_whose_end_is_moved_are_live_again() {
    const RESULTS: &str = "/api/matches/9/results";
    let world = World::start(&[]).await;
    let now = world.nadeo.unix_time().as_secs();
    for (end, is_final) in [(now - 48 * HOUR, true), (now + HOUR, false)] {
        world.nadeo.script(move |seen| {
            let body = match seen.target.rsplit('/').next()? {
                "rounds" => serde_json::json!([{ "id": 5, "endDate": end }]),
                "matches" => serde_json::json!({ "matches": [{ "id": 9 }] }),
                _ => serde_json::json!({ "results": [1] }),
            };
            Some(Fault::Answer(answer(200, &[], body.to_string())))
        });
        for path in [
            "/api/competitions/1/rounds",
            "/api/rounds/5/matches",
            RESULTS,
        ] {
            world.get(path).await.assert_ok();
        }
        assert_eq!(world.get(RESULTS).await.is_hit(), is_final);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ended_match_with_no_results_is_asked_for_again_after_a_minute() {
    const RESULTS: &str = "/api/matches/9/results";
    let team = serde_json::json!({ "team": account_id(1), "rank": null, "score": 0 });
    for (results, teams, is_final) in [(0, 0, false), (0, 8, false), (1, 0, true)] {
        let world = World::start(&[]).await;
        let end = world.nadeo.unix_time().as_secs() - 48 * HOUR;
        let teams = vec![team.clone(); teams];
        world.nadeo.script(move |seen| {
            let body = match seen.target.rsplit('/').next()? {
                "rounds" => serde_json::json!([{ "id": 5, "endDate": end }]),
                "matches" => serde_json::json!({ "matches": [{ "id": 9 }] }),
                _ => serde_json::json!({
                    "matchLiveId": "LID-MTCH-1",
                    "roundPosition": 0,
                    "results": vec![1; results],
                    "scoreUnit": "point",
                    "teams": teams,
                }),
            };
            Some(Fault::Answer(answer(200, &[], body.to_string())))
        });
        for path in [
            "/api/competitions/1/rounds",
            "/api/rounds/5/matches",
            RESULTS,
        ] {
            world.get(path).await.assert_ok();
        }
        world.suspend(secs(61));
        assert_eq!(world.get(RESULTS).await.assert_ok().is_hit(), is_final);
    }
}
