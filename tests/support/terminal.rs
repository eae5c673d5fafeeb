//! A command on a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};
use tokio::process::{Child, Command};

use super::{after_shell, until};

pub(crate) struct Terminal {
    keyboard: File,
    child: Child,
    screen: Arc<Mutex<Vec<u8>>>,
    reader: tokio::task::JoinHandle<()>,
    /// How much of the screen has been answered.
    answered: usize,
}

impl Terminal {
    pub(crate) fn run(command: &Command) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let keyboard = File::from(pty::openpt(flags).unwrap());
        pty::unlockpt(&keyboard).unwrap();
        let size = Winsize {
            ws_row: 50,
            ws_col: 200,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        tcsetwinsize(&keyboard, size).unwrap();
        let far_end = pty::ioctl_tiocgptpeer(&keyboard, flags).unwrap();
        let end = || far_end.try_clone().unwrap();
        // Secrets are read from the controlling terminal, which takes a session of its own.
        // Tests that were started in the background would pass on an ignored SIGINT.
        let own_session = r#"exec env --default-signal=INT,TSTP setsid --ctty "$0" "$@""#;
        let child = after_shell(own_session, command)
            .stdin(end())
            .stdout(end())
            .stderr(end())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let screen = Arc::<Mutex<Vec<u8>>>::default();
        let (mut output, shown) = (keyboard.try_clone().unwrap(), Arc::clone(&screen));
        let reader = tokio::task::spawn_blocking(move || {
            let mut bytes = [0; 1024];
            while let Ok(count @ 1..) = output.read(&mut bytes) {
                shown.lock().extend(&bytes[..count]);
            }
        });
        Self {
            keyboard,
            child,
            screen,
            reader,
            answered: 0,
        }
    }

    pub(crate) fn screen(&self) -> String {
        String::from_utf8_lossy(&self.screen.lock()).into_owned()
    }

    pub(crate) fn echoes(&self) -> bool {
        let modes = tcgetattr(&self.keyboard).unwrap().local_modes;
        modes.contains(LocalModes::ECHO)
    }

    pub(crate) async fn press(&mut self, question: &str, keys: &str) {
        let is_secret = ["Password", "Secret"].contains(&question);
        until(&format!("it asks {question:?}"), async || {
            assert!(!self.reader.is_finished(), "{}", self.screen());
            let screen = self.screen();
            screen[self.answered..].contains(question)
                && screen.ends_with(": ")
                && self.echoes() != is_secret
        })
        .await;
        self.answered = self.screen().len();
        self.type_in(keys);
    }

    /// All that was shown.
    pub(crate) async fn ends(&mut self, code: Option<i32>) -> String {
        until("it ends", async || self.reader.is_finished()).await;
        assert_eq!(self.exit_code().await, code, "{}", self.screen());
        self.screen()
    }

    pub(crate) fn type_in(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    pub(crate) async fn shows(&self, words: &str) {
        until(&format!("it shows {words:?}"), async || {
            assert!(!self.reader.is_finished(), "{}", self.screen());
            self.screen().contains(words)
        })
        .await;
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub(crate) async fn exit_code(&mut self) -> Option<i32> {
        until("it exits", async || !self.is_running()).await;
        self.child.wait().await.unwrap().code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the screen: {:?}", self.screen());
        }
    }
}
