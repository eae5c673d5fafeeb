//! `nadeo-proxy init`, on a real pseudo-terminal.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use tokio::process::Command;

use crate::support::{
    LIVE, NO_LOGIN, NO_OAUTH, Nadeo, Options, Process, Record, Settings, Terminal, after_shell,
    run, sim,
};

const FILE: &str = ".config/nadeo-proxy/config.toml";

/// The binary, with no account in its environment.
fn bare(nadeo: &Nadeo, settings: Settings<'_>) -> Command {
    nadeo.command(&[&NO_LOGIN, &NO_OAUTH, &[("user_agent", "")][..], settings].concat())
}

impl Terminal {
    fn init(nadeo: &Nadeo, settings: Settings<'_>) -> Self {
        Self::run(bare(nadeo, settings).arg("init"))
    }

    async fn answer(&mut self, question: &str, answer: &str) {
        self.press(question, &format!("{answer}\r")).await;
    }

    async fn login(&mut self, login: &str, password: &str) {
        self.answer("Login", login).await;
        self.answer("Password", password).await;
    }

    async fn account(&mut self, password: &str) {
        self.login(sim::LOGIN, password).await;
        self.answer("Project", "my-bot").await;
        self.answer("Contact", "me@example.org").await;
    }

    async fn finish(&mut self) -> String {
        self.answer("Add an OAuth", "").await;
        self.ends(Some(0)).await
    }
}

fn saved(nadeo: &Nadeo, name: &str) -> String {
    fs::read_to_string(nadeo.path(name)).unwrap()
}

#[tokio::test]
async fn the_proxy_starts_from_the_private_file_with_no_new_login() {
    let nadeo = Nadeo::start().await;
    let mut init = Terminal::init(&nadeo, &[]);
    init.account(sim::PASSWORD).await;
    init.answer("Add an OAuth", "y").await;
    init.answer("Identifier", sim::CLIENT_ID).await;
    init.answer("Secret", sim::CLIENT_SECRET).await;
    let screen = init.ends(Some(0)).await;
    assert!(screen.ends_with("  nadeo-proxy\r\n"), "{screen}");
    for hidden in [sim::PASSWORD, sim::CLIENT_SECRET, "\x1b", "warning"] {
        assert!(!screen.contains(hidden), "{screen}");
    }
    let mode = nadeo.path(FILE).metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);

    let proxy = Process::start(&mut bare(&nadeo, &[])).await.ready().await;
    proxy.get(LIVE).await.assert_ok();
    assert_eq!((nadeo.logins(), nadeo.count("/access_token")), (2, 1));
    for seen in nadeo.seen() {
        assert_eq!(seen.headers["user-agent"], "my-bot / me@example.org");
    }
}

#[tokio::test]
async fn a_refusal_gives_its_cause_and_costs_one_login() {
    let nadeo = Nadeo::start().await;
    let mut init = Terminal::init(&nadeo, &[]);
    init.account("wrong").await;
    init.login("", sim::PASSWORD).await;
    assert!(init.finish().await.contains("`password` is probably wrong"));
    assert_eq!(nadeo.logins(), 1 + 2);
    assert!(saved(&nadeo, FILE).contains(sim::PASSWORD));
}

#[tokio::test]
async fn a_refusal_names_a_blank_that_was_pasted_with_the_password() {
    let nadeo = Nadeo::start().await;
    let mut init = Terminal::init(&nadeo, &[]);
    init.account(&format!("{} ", sim::PASSWORD)).await;
    init.login("", sim::PASSWORD).await;
    assert!(init.finish().await.contains("`password` has a blank"));
}

#[tokio::test]
async fn the_next_command_has_the_flags_that_the_account_was_tried_with() {
    let nadeo = Nadeo::behind_tls().await;
    let flags = ["--upstream-ca", "ca.pem", "--state-dir", "my state"];
    let mut init = Terminal::run(bare(&nadeo, &[]).arg("init").args(flags));
    init.account(sim::PASSWORD).await;
    let screen = init.finish().await;
    let next = screen.lines().last().unwrap();
    assert!(next.contains(" --upstream-ca ca.pem"), "{next}");
    assert!(next.contains(" --state-dir 'my state'"), "{next}");
}

#[tokio::test]
async fn tokens_at_hand_do_not_make_a_wrong_password_pass() {
    let nadeo = Nadeo::start().await;
    nadeo.proxy(&[]).await.stop().await;
    nadeo.take_seen();
    let (token, _) = nadeo.issue("NadeoServices");
    for settings in [&[][..], &[("token", token.as_str())]] {
        let mut init = Terminal::init(&nadeo, settings);
        init.account("wrong").await;
        init.login("", "wrong").await;
        init.login("", "also wrong").await;
        init.ends(Some(1)).await;
        assert_eq!(nadeo.take_seen().len(), 2, "a repeat is not sent");
        assert!(!nadeo.path(FILE).exists());
    }
}

#[tokio::test]
async fn a_file_is_changed_only_on_a_yes_and_keeps_its_other_settings() {
    let nadeo = Nadeo::start().await;
    let before = "# Mine\nread_only = true\nlogin = 'old'\npassword_file = 'gone'\n";
    nadeo.write(FILE, before);
    let mut init = Terminal::init(&nadeo, &[]);
    init.answer("Replace", "").await;
    init.ends(Some(1)).await;
    assert_eq!(saved(&nadeo, FILE), before);

    let mut init = Terminal::init(&nadeo, &[("login", "other")]);
    init.answer("Replace", "y").await;
    init.account(sim::PASSWORD).await;
    assert!(init.finish().await.contains("NADEO_PROXY_LOGIN is set"));
    assert!(saved(&nadeo, FILE).starts_with("# Mine\nread_only = true\n"));
    run(bare(&nadeo, &[]).arg("check"), "").await.assert_ok();
}

#[tokio::test]
async fn a_damaged_file_is_set_aside() {
    let nadeo = Nadeo::start().await;
    nadeo.write(FILE, "password = \"unclosed");
    let mut init = Terminal::init(&nadeo, &[]);
    init.answer("Set it aside", "y").await;
    init.account(sim::PASSWORD).await;
    assert!(!init.finish().await.contains("unclosed"));
    assert!(saved(&nadeo, &format!("{FILE}.old")).contains("unclosed"));
    run(bare(&nadeo, &[]).arg("check"), "").await.assert_ok();
}

#[tokio::test]
async fn any_password_survives_in_a_file_of_any_name() {
    for password in [r#" a'b"c\n#$x ''' """ "#, "1234", "\\"] {
        let options = Options {
            password: password.into(),
            ..Options::default()
        };
        let nadeo = Nadeo::with(options, None).await;
        let file = ("config", "new folder/my.toml");
        let mut init = Terminal::init(&nadeo, &[file]);
        init.account(password).await;
        assert!(init.finish().await.contains("nadeo-proxy --config '/"));
        let mut afresh = bare(&nadeo, &[file, ("state_dir", "other")]);
        Process::start(&mut afresh).await.ready().await;
    }
}

#[tokio::test]
async fn it_offers_to_save_when_nadeo_is_out_of_reach() {
    let nadeo = Nadeo::start().await;
    let mut init = Terminal::init(&nadeo, &[("core_url", "http://127.0.0.1:0")]);
    init.account(sim::PASSWORD).await;
    init.answer("Save it anyway", "").await;
    init.finish().await;
    assert!(saved(&nadeo, FILE).contains(sim::PASSWORD));
}

#[tokio::test]
async fn leaving_at_the_password_keeps_the_echo_and_writes_nothing() {
    let nadeo = Nadeo::start().await;
    for (keys, code) in [("half\x03", None), ("\x04", Some(1))] {
        let mut init = Terminal::init(&nadeo, &[]);
        init.answer("Login", sim::LOGIN).await;
        init.press("Password", keys).await;
        init.ends(code).await;
        assert!(init.echoes());
        assert_eq!(fs::read_dir(nadeo.path("")).unwrap().count(), 0);
    }
}

#[tokio::test]
async fn without_a_terminal_it_says_what_to_set() {
    let nadeo = Nadeo::start().await;
    run(bare(&nadeo, &[]).arg("init"), "login\npassword\n")
        .await
        .failed(2, &["NADEO_PROXY_LOGIN", "NADEO_PROXY_PASSWORD"]);
    assert!(!nadeo.path(FILE).exists());
}

#[tokio::test]
async fn a_proxy_with_no_account_points_to_it() {
    let nadeo = Nadeo::start().await;
    let output = run(&mut bare(&nadeo, &[]), "").await;
    output.failed(2, &["nadeo-proxy init"]);
}

#[tokio::test]
#[ignore = "needs root, to mount a file; see .ci/run"]
async fn a_mounted_file_is_saved_in_place_or_refused_before_the_questions() {
    let nadeo = Nadeo::start().await;
    let long_login = "long".repeat(100);
    nadeo.write(
        "outside.toml",
        format!("login = '{long_login}'\nrate = 1\n"),
    );
    nadeo.write(FILE, "");
    let mounted = |mode: &str| {
        let mount = format!(r#"mount --bind -o {mode} outside.toml {FILE} && exec "$@""#);
        let prepare = format!(r#"exec unshare --mount sh -c '{mount}' sh "$0" "$@""#);
        Terminal::run(&after_shell(&prepare, bare(&nadeo, &[]).arg("init")))
    };
    assert!(mounted("ro").ends(Some(1)).await.contains("cannot write"));

    let mut init = mounted("rw");
    init.answer("Replace", "y").await;
    init.account(sim::PASSWORD).await;
    init.finish().await;
    let text = saved(&nadeo, "outside.toml");
    assert!(text.contains(sim::PASSWORD) && text.contains("rate = 1") && !text.contains("long"));
    let mode = nadeo
        .path("outside.toml")
        .metadata()
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[tokio::test]
async fn a_link_to_a_file_that_is_yet_to_be_made_stays_a_link() {
    let nadeo = Nadeo::start().await;
    fs::create_dir_all(nadeo.path(FILE).parent().unwrap()).unwrap();
    symlink("../../dotfiles/proxy.toml", nadeo.path(FILE)).unwrap();
    let mut init = Terminal::init(&nadeo, &[]);
    init.account(sim::PASSWORD).await;
    init.finish().await;
    assert!(nadeo.path(FILE).is_symlink());
    assert!(saved(&nadeo, "dotfiles/proxy.toml").contains(sim::PASSWORD));

    symlink("loop.toml", nadeo.path("loop.toml")).unwrap();
    let mut init = Terminal::init(&nadeo, &[("config", "loop.toml")]);
    assert!(init.ends(Some(1)).await.contains("cannot write"));
}

#[tokio::test]
#[ignore = "needs root, to own files as another user; see .ci/run"]
async fn under_sudo_a_users_files_stay_theirs() {
    const USER: u32 = 4242;
    let owner = |nadeo: &Nadeo, name: &str| {
        let file = nadeo.path(name).metadata().unwrap();
        (file.uid(), file.gid())
    };
    // Their file, in a folder of root's.
    let nadeo = Nadeo::start().await;
    nadeo.write(FILE, "rate = 1\n");
    chown(nadeo.path(FILE), Some(USER), Some(USER)).unwrap();
    let mut init = Terminal::init(&nadeo, &[]);
    init.answer("Replace", "y").await;
    init.account(sim::PASSWORD).await;
    init.finish().await;
    assert_eq!(owner(&nadeo, FILE), (USER, USER));

    // Their home, with nothing in it yet.
    let nadeo = Nadeo::start().await;
    chown(nadeo.path(""), Some(USER), Some(USER)).unwrap();
    let mut init = Terminal::init(&nadeo, &[]);
    init.account(sim::PASSWORD).await;
    init.finish().await;
    for name in [".config", FILE, "state", "state/tokens.json"] {
        assert_eq!(owner(&nadeo, name), (USER, USER), "{name}");
    }
}
