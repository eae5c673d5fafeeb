//! A route that keeps failing, while its API works.

use serde_json::json;
use tokio::time::sleep;

use super::TOP;
use crate::support::*;

async fn problems(world: &World) -> Vec<String> {
    serde_json::from_value(world.status().await["problems"].take()).unwrap()
}

fn web_page() -> Fault {
    Fault::Answer(answer(200, &[("content-type", "text/html")], "<html>"))
}

/// With a good answer from the same API after each, as when another tool runs.
async fn ask_beside_another_tool(world: &World, lines: impl IntoIterator<Item = String>) {
    for line in lines {
        world.get(&line).await;
        world.get(LIVE).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn ten_failures_in_a_row_are_a_problem_until_a_good_answer() {
    let faults: [(MakeFault, &str); 8] = [
        (web_page, "got a web page"),
        (|| status(503), "got 503"),
        (|| retry_after(503, 60), "got 503"),
        (|| status(500), "got 500"),
        (|| status(403), "got 403"),
        (|| status(429), "got 429"),
        (|| status(400), "got 400"),
        (|| Fault::Delay(secs(600)), "got 504"),
    ];
    for (fault, words) in faults {
        let world = World::start(&[]).await;
        let of_route = async || {
            let mut problems = problems(&world).await.into_iter();
            problems.find(|problem| problem.contains(TOP))
        };
        fail(&world, "/top", fault);
        ask_beside_another_tool(&world, (0..9).map(top)).await;
        assert_eq!(of_route().await, None);
        ask_beside_another_tool(&world, [top(9)]).await;
        let problem = of_route().await.expect(words);
        assert!(
            problem.contains("the last 10 requests for GET") && problem.contains(words),
            "{problem}"
        );

        world.nadeo.script(|_| None);
        sleep(secs(61)).await;
        assert!(of_route().await.is_some());
        world.get(&top(0)).await.assert_ok();
        assert_eq!(problems(&world).await, [""; 0]);
    }
}

#[tokio::test(start_paused = true)]
async fn old_copies_are_a_problem_too_and_it_ends_when_nobody_asks() {
    let file = rules(&format!("[[route]]\npath = '{TOP}'\ncache = '1s'"));
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get(&top(1)).await.assert_ok();
    sleep(secs(2)).await;
    fail(&world, "/top", || status(503));
    ask_beside_another_tool(&world, vec![top(1); 10]).await;
    let [problem] = problems(&world).await.try_into().unwrap();
    assert!(
        problem.contains(TOP) && problem.contains("an old copy"),
        "{problem}"
    );
    assert_eq!(world.status().await["counters"]["old_copies"], 10);
    sleep(secs(5 * 60)).await;
    assert_eq!(problems(&world).await, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_copy_from_before_the_failures_hides_none() {
    let world = World::start(&[]).await;
    world.get(&map(0)).await.assert_ok();
    sleep(secs(1)).await;
    fail(&world, "/maps/", || status(400));
    for n in 1..=10 {
        assert_eq!(world.get(&map(n)).await.status, 400);
        assert!(world.get(&map(0)).await.is_hit());
    }
    let [problem] = problems(&world).await.try_into().unwrap();
    assert!(problem.contains("the last 10 requests"), "{problem}");
}

#[tokio::test(start_paused = true)]
async fn copies_whose_refresh_fails_are_a_problem_until_one_works() {
    let rule = format!("[[route]]\npath = '{TOP}'\ncache = '2s'\nstale_while_revalidate = '1d'");
    let file = rules(&rule);
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    let problems_after_polling = async || {
        for _ in 0..40 {
            world.get(&top(1)).await.assert_ok();
            world.get(LIVE).await.assert_ok();
            sleep(secs(1)).await;
        }
        problems(&world).await
    };
    assert_eq!(problems_after_polling().await, [""; 0]);
    fail(&world, "/top", || status(503));
    let [problem] = problems_after_polling().await.try_into().unwrap();
    assert!(problem.contains("an old copy"), "{problem}");
    world.nadeo.script(|_| None);
    assert_eq!(problems_after_polling().await, [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_scan_of_private_or_unknown_ids_is_no_problem() {
    let world = World::start(&[]).await;
    world.nadeo.script(|seen| match seen.path() {
        path if path.ends_with("/top") => Some(status(404)),
        path => path.contains("/club/9").then(|| status(403)),
    });
    for round in 0..5 {
        for n in 0..9 {
            assert_eq!(world.get(&club(format!("9{round}{n}"))).await.status, 403);
            assert_eq!(world.get(&top(n)).await.status, 404);
            assert_eq!(problems(&world).await, [""; 0]);
        }
        world.get(&club(1)).await.assert_ok();
    }
    assert_eq!(world.status().await["counters"]["nadeo_refusals"], 45);
}

#[tokio::test(start_paused = true)]
async fn routes_under_one_label_are_told_apart_and_made_up_paths_push_none_out() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| (seen.path() != LIVE).then(|| status(403)));
    let letter = |n: u8| char::from(b'a' + n);
    let made_up = (0..100).map(|n| club(format!("1/{}{}", letter(n / 10), letter(n % 10))));
    ask_beside_another_tool(&world, (0..10).map(club).chain(made_up)).await;
    let [problem] = problems(&world).await.try_into().unwrap();
    assert!(problem.contains("/api/token/club/{clubId} "), "{problem}");
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_named_once_and_leaves_no_problem_on_its_routes() {
    let world = World::start(&[]).await;
    fail(&world, "/api/token/", || status(503));
    for n in 0..30 {
        world.get(&top(n)).await;
    }
    let [problem] = problems(&world).await.try_into().unwrap();
    assert!(problem.contains("503 to everything"), "{problem}");
    world.nadeo.script(|_| None);
    sleep(secs(61)).await;
    world.get(LIVE).await.assert_ok();
    assert_eq!(world.status().await["problems"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn an_outage_that_nobody_has_tried_since_is_told_by_when_it_was_last_seen() {
    let world = World::start(&[]).await;
    fail(&world, "/api/token/", || status(503));
    for n in 0..8 {
        world.get(&top(n)).await;
    }
    world.nadeo.script(|_| None);
    sleep(secs(4 * 60)).await;
    let [problem] = problems(&world).await.try_into().unwrap();
    assert!(
        problem.starts_with("Live was last seen failing 4m")
            && problem.ends_with("with 503; the next request finds out whether it works again"),
        "{problem}"
    );
    world.get(&top(0)).await.assert_ok();
    assert_eq!(problems(&world).await, [""; 0]);
}
