//! The deployment examples and the manual, checked against the real thing.

use std::collections::BTreeSet;
use std::path::Path;

use yaml_rust2::{Yaml, YamlLoader};

use crate::support::*;

fn yaml(text: &str) -> Yaml {
    YamlLoader::load_from_str(text).unwrap().remove(0)
}

fn text(value: &Yaml) -> &str {
    value.as_str().unwrap()
}

/// Runs `check` with the image's variables and then these. `mounted` says whether a secret's path exists.
async fn check_in_image(variables: Vec<(&str, &str)>, mounted: impl Fn(&str) -> bool) {
    let nadeo = Nadeo::start().await;
    nadeo.write("secret", "hunter2");
    let image = include_str!("../../Dockerfile")
        .lines()
        .find_map(|line| line.strip_prefix("ENV "))
        .unwrap();
    let mut check = command(nadeo.home.path(), &[]);
    for (name, value) in image
        .split(' ')
        .map(|pair| pair.split_once('=').unwrap())
        .chain(variables)
    {
        assert!(
            !name.ends_with("_FILE") || mounted(value),
            "nothing is mounted at {value}"
        );
        check.env(
            name,
            if name.ends_with("_FILE") {
                "secret"
            } else {
                value
            },
        );
    }
    let output = run(check.arg("check"), "").await;
    assert!(
        output.assert_ok().contains("NADEO_PROXY_PASSWORD_FILE") && output.err.is_empty(),
        "{}",
        output.err
    );
}

#[tokio::test]
async fn the_compose_example_has_good_settings_and_opens_no_port() {
    let file = yaml(include_str!("../../config/compose.yaml"));
    let proxy = &file["services"]["nadeo-proxy"];
    let variables = proxy["environment"]
        .as_hash()
        .unwrap()
        .iter()
        .map(|(name, value)| (text(name), text(value)));
    check_in_image(variables.collect(), |path| {
        path == format!("/run/secrets/{}", text(&proxy["secrets"][0]))
    })
    .await;
    assert!(proxy["ports"].is_badvalue() && text(&proxy["volumes"][0]).ends_with(":/state"));
    assert_eq!(
        text(&file["services"]["bot"]["depends_on"]["nadeo-proxy"]["condition"]),
        "service_healthy"
    );
}

#[tokio::test]
async fn the_kubernetes_example_has_good_settings_and_probes_that_pass() {
    let file = yaml(include_str!("../../config/kubernetes.yaml"));
    let proxy = &file["spec"]["template"]["spec"]["initContainers"][0];
    let variables = proxy["env"]
        .as_vec()
        .unwrap()
        .iter()
        .map(|pair| (text(&pair["name"]), text(&pair["value"])));
    check_in_image(variables.collect(), |path| {
        path.starts_with(text(&proxy["volumeMounts"][0]["mountPath"]))
    })
    .await;

    let rig = Rig::start(&[]).await;
    for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
        let words = proxy[probe]["exec"]["command"]
            .as_vec()
            .unwrap()
            .iter()
            .skip(1)
            .map(text);
        run(
            rig.nadeo
                .command(&[("listen", &rig.address.to_string())])
                .args(words),
            "",
        )
        .await
        .assert_ok();
    }
}

#[test]
fn the_settings_page_lists_every_setting_with_its_default_and_no_other() {
    let rows = include_str!("../../docs/reference/settings.md")
        .lines()
        .filter(|line| line.starts_with("| `"));
    let rows: Vec<Vec<&str>> = rows
        .map(|row| row.split('|').skip(1).map(str::trim).collect())
        .collect();
    let listed: BTreeSet<&str> = rows
        .iter()
        .flat_map(|row| row[0].split('`').skip(1).step_by(2))
        .collect();
    let settings = nadeo_proxy::harness::settings();
    assert_eq!(
        listed,
        settings.iter().map(|(name, _)| name.as_str()).collect()
    );
    for (name, default) in settings.iter().filter(|(_, default)| !default.is_empty()) {
        let row = rows
            .iter()
            .find(|row| row[0] == format!("`{name}`"))
            .unwrap();
        assert_eq!(
            row[1].replace("<version>", env!("CARGO_PKG_VERSION")),
            format!("`{default}`")
        );
    }
}

#[tokio::test]
async fn the_monitoring_page_lists_the_metrics_that_exist() {
    let rig = Rig::start(&[("redis_url", "redis://127.0.0.1:0"), ("rate", "400")]).await;
    rig.get(LIVE).await.assert_ok();
    let names = |text: &str| -> BTreeSet<String> {
        let words = text
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .filter(|word| word.starts_with("nadeo_proxy_"));
        words
            .map(|word| {
                ["_total", "_bucket", "_sum", "_count"]
                    .iter()
                    .fold(word, |word, end| word.trim_end_matches(end))
                    .to_owned()
            })
            .collect()
    };
    assert_eq!(
        names(include_str!("../../docs/reference/monitoring.md")),
        names(rig.get("/_proxy/metrics").await.text())
    );
}

#[tokio::test(start_paused = true)]
async fn the_manuals_rules_load_and_leave_a_members_own_record_live() {
    for page in [
        include_str!("../../docs/reference/routes.md"),
        include_str!("../../docs/guide/cache.md"),
    ] {
        let example = page
            .split("```toml")
            .nth(1)
            .unwrap()
            .split("```")
            .next()
            .unwrap();
        let file = rules(example);
        let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
        world
            .nadeo
            .script(|_| Some(Fault::Answer(answer(200, &[], "[1]"))));
        let own_record = format!(
            "/api/token/leaderboard/group/Personal_Best/map/{}/club/1",
            map_uid(1)
        );
        for (path, is_kept) in [(top(1), true), (own_record, false)] {
            world.get(&path).await.assert_ok();
            assert_eq!(world.get(&path).await.is_hit(), is_kept, "{path}");
        }
    }
}

#[test]
fn every_link_in_the_manual_leads_to_a_file_and_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let parts = ["guide", "reference", "internals"].map(|part| root.join("docs").join(part));
    let pages = parts.iter().flat_map(|part| part.read_dir().unwrap());
    let pages = pages.map(|page| page.unwrap().path());
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        words.replace(' ', "-").replace(['`', ',', '\'', '.'], "")
    };
    for page in pages.chain([root.join("README.md")]) {
        let text = std::fs::read_to_string(&page).unwrap();
        let links = text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            assert!(target.exists(), "{page:?} links to {link}");
            if !wanted.is_empty() {
                let target = std::fs::read_to_string(target).unwrap();
                let mut headings = target.lines().filter(|line| line.starts_with('#'));
                assert!(
                    headings.any(|line| anchor(line) == wanted),
                    "{page:?} links to {link}"
                );
            }
        }
    }
}

/// Cargo finds the tests' packages in the repository too, and refuses to choose.
#[test]
fn the_command_that_installs_from_git_names_the_package() {
    let manual = include_str!("../../docs/guide/install.md");
    let (_, rest) = manual.split_once(" --git ").unwrap();
    let after_url = rest.split([' ', '\n', '`']).nth(1);
    assert_eq!(after_url, Some(env!("CARGO_PKG_NAME")));
}
