//! From the list of cups to their results.

use std::collections::BTreeSet;

use super::client::{Demo, board};
use super::types::live::Board;
use super::types::meet::*;

#[tokio::test]
async fn ids_lead_from_cups_to_their_leaderboards_and_matches() {
    let demo = Demo::start().await;
    let current: CurrentCup = demo.get("/api/cup-of-the-day/current").await;
    let cups: [Competition; 10] = demo.get("/api/competitions").await;
    let _: [Challenge; 3] = demo.get("/api/challenges?length=3").await;
    assert!(cups.iter().any(|cup| cup.id == current.competition.id));
    let cup = &cups[5];
    assert_eq!(cups[0].start_date - cup.end_date, 2 * 86_400);
    let base = format!("/api/competitions/{}", cup.live_id);
    assert_eq!(&demo.get::<Competition>(&base).await, cup);

    let mut all = Vec::new();
    for size in [255, 255, 255, 255, 180, 0] {
        let page: Vec<Participant> = demo
            .get(format!(
                "{base}/leaderboard?length=999&offset={}",
                all.len()
            ))
            .await;
        assert_eq!(page.len(), size);
        all.extend(page);
    }
    let players: BTreeSet<&String> = all.iter().map(|row| &row.participant).collect();
    assert_eq!(players.len() as i64, cup.nb_players);

    let [round]: [Round; 1] = demo.get(format!("{base}/rounds")).await;
    let list: Matches = demo
        .get(format!("/api/rounds/{}/matches?length=100", round.id))
        .await;
    assert_eq!(
        (list.matches.len() as i64, round.status.as_str()),
        (round.nb_matches, "COMPLETED")
    );
    let second = &list.matches[1];
    let results: Results = demo
        .get(format!("/api/matches/{}/results", second.id))
        .await;
    assert_eq!(results.results[0].participant, all[64].participant);

    let game: Match = demo
        .get(format!("/api/matches/{}", second.club_match_live_id))
        .await;
    let challenge = format!("/api/challenges/{}", round.qualifier_challenge_id);
    let _: Challenge = demo.get(&challenge).await;
    let times: Qualifier = demo.get(format!("{challenge}/leaderboard")).await;
    let top: Board = demo
        .get(format!("{}/top", board(&game.public_config.maps[0])))
        .await;
    let best = &top.tops[0].top[0];
    assert_eq!(
        (&times.results[0].player, times.results[0].score),
        (&best.account_id, best.score)
    );
}
