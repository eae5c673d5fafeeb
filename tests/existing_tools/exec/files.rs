//! The tool's files in the temporary folder, and the proxy's in the state folder.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{LIVE_HOST, Tool};
use crate::support::*;

const NOBODY: u32 = 65534;

async fn start(nadeo: &Nadeo) -> (Tool, PathBuf) {
    fs::create_dir_all(nadeo.path("tmp")).unwrap();
    // No folder can be made there.
    let mut exec = nadeo.command(&[("state_dir", "/dev/null/state")]);
    exec.env("TMPDIR", nadeo.path("tmp"));
    let tool = Tool::start(exec).await;
    let bundle = Path::new(&tool.environment["SSL_CERT_FILE"]);
    let folder = bundle.parent().unwrap().to_owned();
    (tool, folder)
}

fn names(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let below = |entry: fs::DirEntry| [vec![entry.path()], names(&entry.path())].concat();
    let mut names: Vec<_> = entries.flat_map(below).collect();
    names.sort();
    names
}

#[tokio::test]
async fn the_tools_files_outlast_the_cleaning_of_the_temporary_folder() {
    let nadeo = Nadeo::start().await;
    let (tool, folder) = start(&nadeo).await;
    let before = names(&folder);
    let is_locked = || File::open(&folder).unwrap().try_lock().is_err();
    assert!(is_locked(), "systemd-tmpfiles would not spare it");

    let shim = folder.join("node.cjs");
    let long_ago = SystemTime::now() - secs(86_400);
    File::open(&shim).unwrap().set_modified(long_ago).unwrap();
    until("an old file is young again", async || {
        shim.metadata().unwrap().modified().unwrap() > long_ago + secs(60)
    })
    .await;

    fs::rename(&folder, nadeo.path("cleaned away")).unwrap();
    until("the files are back", async || names(&folder) == before).await;
    assert!(is_locked());
    tool.call(LIVE_HOST, LIVE).await.assert_ok();
}

#[tokio::test]
async fn a_start_deletes_the_files_of_a_killed_run_and_no_others() {
    let nadeo = Nadeo::start().await;
    nadeo.write("tmp/nadeo-proxy-Ab12Cd/node.cjs", "an earlier release's");
    let (_running, kept) = start(&nadeo).await;
    let (mut killed, left) = start(&nadeo).await;
    killed.process.kill().await;
    assert!(left.exists());
    start(&nadeo).await;
    assert!(!left.exists() && kept.exists());
    assert!(nadeo.path("tmp/nadeo-proxy-Ab12Cd/node.cjs").exists());
}

#[tokio::test]
async fn tokens_the_pace_and_the_ca_are_saved_in_a_state_folder_that_was_made_anew() {
    let rig = Rig::start(&[("rate", "50"), ("intercept", "true")]).await;
    let ca = fs::read_to_string(rig.nadeo.path("state/ca.pem")).unwrap();
    fs::rename(rig.nadeo.path("state"), rig.nadeo.path("deleted")).unwrap();
    fs::create_dir_all(rig.nadeo.path("state")).unwrap();
    rig.nadeo.revoke_all();
    rig.get(LIVE).await.assert_ok();
    for name in ["state/tokens.json", "state/pace.json"] {
        let is_saved = async || fs::read(rig.nadeo.path(name)).is_ok_and(|bytes| !bytes.is_empty());
        until(name, is_saved).await;
    }
    until("the same CA is saved", async || {
        fs::read_to_string(rig.nadeo.path("state/ca.pem")).is_ok_and(|saved| saved == ca)
    })
    .await;
    rig.nadeo.proxy(&[("intercept", "true")]).await;
    let kept = fs::read_to_string(rig.nadeo.path("state/ca.pem")).unwrap();
    assert_eq!(kept, ca, "its key was lost");
}

#[tokio::test]
#[ignore = "needs root, to be two users; see .ci/run"]
async fn root_leaves_a_users_state_to_the_user_and_doctor_names_what_it_has_taken() {
    let nadeo = Nadeo::start().await;
    let state = nadeo.path("state");
    fs::create_dir(&state).unwrap();
    chown(&state, Some(NOBODY), Some(NOBODY)).unwrap();
    let mut proxy = nadeo.proxy(&[("intercept", "true"), ("rate", "50")]).await;
    proxy.get(ZONES).await.assert_ok();
    proxy.stop().await;
    assert!(state.join("tokens.json").exists() && state.join("cache.sqlite").exists());
    for file in names(&state) {
        assert_eq!(file.metadata().unwrap().uid(), NOBODY, "{file:?}");
    }

    chown(state.join("tokens.json"), Some(0), Some(0)).unwrap();
    fs::set_permissions(nadeo.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    let as_user = format!(
        r#"cp "$0" copy && exec setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups ./copy "$@""#
    );
    let mut doctor = after_shell(&as_user, nadeo.command(&[]).arg("doctor"));
    let output = run(&mut doctor, "").await;
    assert_eq!(output.code, Some(1));
    assert!(
        output.out.contains("cannot write tokens.json"),
        "{output:?}"
    );
}
