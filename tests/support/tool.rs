//! A shell under `nadeo-proxy exec`, in whose place a test makes requests.

use std::collections::HashMap;

use base64::prelude::*;
use tokio::net::TcpStream;
use tokio::process::Command;

use super::{Identity, Process, Reply, connect, request, send_on};

/// A tool that prints its environment and waits, so that the test can act in its place.
pub(crate) struct Tool {
    pub(crate) process: Process,
    pub(crate) environment: Environment,
}

pub(crate) type Environment = HashMap<String, String>;

/// Reads the output of `env`.
pub(crate) fn variables(printed: &str) -> Environment {
    let pairs = printed.lines().filter_map(|line| line.split_once('='));
    pairs
        .map(|(name, value)| (name.into(), value.into()))
        .collect()
}

impl Tool {
    pub(crate) async fn start(exec: Command) -> Self {
        Self::named("sh", exec).await
    }

    pub(crate) async fn named(shell: &str, mut exec: Command) -> Self {
        let process =
            Process::spawn(exec.args(["exec", "--", shell, "-c", "env; echo started; exec cat"]));
        process.logs("started").await;
        let environment = variables(&process.log());
        Self {
            process,
            environment,
        }
    }

    pub(crate) async fn connect(&self, to: &str, with_key: bool) -> (String, TcpStream) {
        open_tunnel(&self.environment, to, with_key).await
    }

    pub(crate) async fn call(&self, host: &'static str, line: &str) -> Reply {
        call(&self.environment, host, line).await
    }

    pub(crate) fn bundle(&self, variable: &str) -> String {
        std::fs::read_to_string(&self.environment[variable]).unwrap()
    }
}

pub(crate) async fn open_tunnel(
    environment: &Environment,
    to: &str,
    with_key: bool,
) -> (String, TcpStream) {
    let url = &environment["HTTPS_PROXY"];
    let (user, address) = url["http://".len()..].split_once('@').unwrap();
    let key = format!(
        "Proxy-Authorization: Basic {}\r\n",
        BASE64_STANDARD.encode(user)
    );
    let key = if with_key { &key } else { "" };
    connect(address.parse().unwrap(), to, key).await
}

pub(crate) async fn call(environment: &Environment, host: &'static str, line: &str) -> Reply {
    let (_, stream) = open_tunnel(environment, &format!("{host}:443"), true).await;
    let roots = std::fs::read_to_string(&environment["SSL_CERT_FILE"]).unwrap();
    let secure = Identity::client(&roots).connect(host.try_into().unwrap(), stream);
    let headers = [("host", host), ("origin", "https://imitated.example")];
    send_on(secure.await.unwrap(), request(line, &headers, "")).await
}
