//! The guide's recipes, run as they are written against the strict demo.

use super::ROOT;
use crate::support::guide::{blocks, run_step, steps};
use crate::support::*;

const RECIPES: &str = include_str!("../../../docs/guide/recipes.md");
/// What the recipes install is installed already, since this network has no registry.
const INSTALLED: [&str; 2] = [
    include_str!("../../outside/types/package.json"),
    include_str!("../../outside/requirements.txt"),
];

#[tokio::test]
#[ignore = "needs Node, Python and .ci/catalogue's packages, in a network with only loopback; see .ci/run"]
async fn each_recipe_prints_what_the_page_shows() {
    assert_only_loopback();
    let home = tempfile::tempdir().unwrap();
    let packages = format!("{ROOT}/tests/outside/types/node_modules");
    std::os::unix::fs::symlink(packages, home.path().join("node_modules")).unwrap();
    let settings = [("listen", "127.0.0.1:0"), ("rate", "400")];
    let demo = Process::start(command(home.path(), &settings).args(["demo", "--strict"])).await;
    let listen = demo.address.to_string();

    let page = RECIPES.replace("localhost:8420", &listen);
    let mut files = Vec::new();
    for (language, code) in blocks(&page) {
        if language != "console" {
            // The first line is a comment that names the file.
            let name = code.split_whitespace().nth(1).unwrap();
            std::fs::write(home.path().join(name), code).unwrap();
            files.push(name);
            continue;
        }
        for (line, shown) in steps(code) {
            if let Some((_, packages)) = line.split_once(" install ") {
                for package in packages.split(' ') {
                    let name = package.split('@').next().unwrap();
                    assert!(INSTALLED.concat().contains(name), "{name}");
                }
                continue;
            }
            run_step(line, shown, home.path(), home.path(), &listen).await;
            files.retain(|name| !line.contains(name));
        }
    }
    assert_eq!(files, [""; 0], "these were never run");
    assert!(home.path().join("top.csv").exists());
}
