//! The Windows build, under Wine, from a folder with a space in its name.

use std::path::{Path, PathBuf};

use tokio::process::Command;

use super::{instead, restarts_warm, serves_the_demo, shell, unpack};
use crate::support::*;

/// Wine's own messages off, and no offer to download its add-ons.
const QUIET: [(&str, &str); 2] = [
    ("WINEDEBUG", "-all"),
    ("WINEDLLOVERRIDES", "mscoree=;mshtml="),
];

struct Windows {
    prefix: PathBuf,
    binary: PathBuf,
    _folder: tempfile::TempDir,
}

impl Windows {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let programs = unpack("win32-x64", &folder.path().join("Program Files")).await;
        std::fs::write(programs.join("prng.c"), include_str!("prng.c")).unwrap();
        shell(
            &programs,
            "x86_64-w64-mingw32-gcc -shared -o bcryptprimitives.dll prng.c -ladvapi32",
        )
        .await;
        let windows = Self {
            prefix: folder.path().join("wine"),
            binary: programs.join("nadeo-proxy.exe"),
            _folder: folder,
        };
        // Started here, Wine's services do not hold on to a later command's output.
        let boot = "mkdir \"$WINEPREFIX\" && wineserver --persistent && wine cmd /c exit";
        assert!(
            windows
                .tool("sh")
                .args(["-c", boot])
                .status()
                .unwrap()
                .success()
        );
        windows
    }

    fn tool(&self, program: &str) -> std::process::Command {
        let mut command = std::process::Command::new(program);
        command.envs(QUIET).env("WINEPREFIX", &self.prefix);
        command
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null());
        command
    }

    fn command(&self, nadeo: &Nadeo, settings: Settings<'_>) -> Command {
        let mut command = instead(&[Path::new("wine"), &self.binary], &nadeo.command(settings));
        command.envs(QUIET).env("WINEPREFIX", &self.prefix);
        command
    }

    async fn keeps_its_state_in_appdata(&self) {
        let nadeo = Nadeo::behind_tls().await;
        restarts_warm(
            &nadeo,
            &mut self.command(&nadeo, &[("state_dir", "")]),
            "INT",
        )
        .await;
        shell(
            &self.prefix,
            "test -s drive_c/users/*/AppData/Roaming/nadeo-proxy/tokens.json",
        )
        .await;
    }

    async fn shares_a_folder_through_its_locks(&self) {
        let nadeo = Nadeo::start().await;
        let start = async || {
            Process::start(&mut self.command(&nadeo, &[("state_dir", "our state")]))
                .await
                .ready()
                .await
        };
        let (first, second) = tokio::join!(start(), start());
        assert_eq!(nadeo.logins(), 2, "one for each audience");
        first.get(ZONES).await.assert_ok();
        assert!(first.get(ZONES).await.is_hit());
        second.get(WRITE).await.assert_ok();
        assert!(!first.get(ZONES).await.assert_ok().is_hit());
        nadeo.script(|_| Some(Fault::Answer(answer(429, &[("retry-after", "600")], ""))));
        assert_eq!(first.get(LIVE).await.status, 429);
        until("the other has paused too", async || {
            second.status().await["budget"]["paused_seconds"].as_f64() > Some(0.0)
        })
        .await;
    }

    async fn runs_a_cmd_file_named_without_its_extension(&self) {
        let nadeo = Nadeo::start().await;
        nadeo.write("my tools/npm.cmd", "@echo %1 %2\r\n@exit /b 7\r\n");
        nadeo.write("bot.cmd", "@set\r\n@echo started\r\n@set /p line=\r\n");
        let mut exec = self.command(&nadeo, &[]);
        exec.env(
            "WINEPATH",
            format!("Z:{}", nadeo.path("my tools").display()).replace('/', "\\"),
        );
        let output = run(exec.args(["exec", "--", "npm", "start", "two words"]), "").await;
        assert_eq!(output.failed(7, &[]).out.trim(), "start \"two words\"");

        let mut tool = Tool::named("bot", self.command(&nadeo, &[])).await;
        let bundle = tool.environment.get_mut("SSL_CERT_FILE").unwrap();
        *bundle = bundle
            .replace("C:", &format!("{}/drive_c", self.prefix.display()))
            .replace('\\', "/");
        tool.call("meet.trackmania.nadeo.club", MEET)
            .await
            .assert_ok();
        assert!(!tool.process.log().contains(sim::PASSWORD));
    }

    async fn leaves_its_message_on_the_screen(&self) {
        let nadeo = Nadeo::start().await;
        let mut window = Terminal::run(&self.command(&nadeo, &[NO_LOGIN, NO_OAUTH].concat()));
        window.shows("close.").await;
        assert!(window.screen().contains("init") && window.is_running());
        enter(&mut window, "").await;
        assert_eq!(window.exit_code().await, Some(2));
    }

    async fn asks_for_an_account(&self) {
        let nadeo = Nadeo::start().await;
        let bare = [NO_LOGIN, NO_OAUTH].concat();
        let mut window = Terminal::run(self.command(&nadeo, &bare).arg("init"));
        for (question, answer) in [
            ("Login", sim::LOGIN),
            ("Password", sim::PASSWORD),
            ("Project", "my-bot"),
            ("Contact", "me@example.org"),
            ("[y/N]", "n"),
        ] {
            window.shows(question).await;
            enter(&mut window, answer).await;
        }
        assert_eq!(window.exit_code().await, Some(0));
        let proxy = Process::start(&mut self.command(&nadeo, &bare))
            .await
            .ready()
            .await;
        proxy.get(LIVE).await.assert_ok();
    }
}

/// Wine takes the terminal over at the first read, and loses what was typed before.
async fn enter(window: &mut Terminal, line: &str) {
    until("Wine reads the keys", async || !window.echoes()).await;
    window.type_in(&format!("{line}\r"));
}

impl Drop for Windows {
    fn drop(&mut self) {
        let _ = self.tool("wineserver").arg("--kill").status();
    }
}

/// One test, because Wine takes long to set up.
#[tokio::test]
#[ignore = "needs Wine, MinGW and the packages from .ci/release; see .ci/run"]
async fn the_windows_build_works() {
    let windows = Windows::start().await;
    let nadeo = Nadeo::start().await;
    serves_the_demo(&mut windows.command(&nadeo, &[])).await;
    windows.keeps_its_state_in_appdata().await;
    windows.shares_a_folder_through_its_locks().await;
    windows.runs_a_cmd_file_named_without_its_extension().await;
    windows.leaves_its_message_on_the_screen().await;
    windows.asks_for_an_account().await;
}
